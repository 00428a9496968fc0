"""Revises how numbers such as `1,234` were read, once the columns are paired."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jaxmatch.tables.align import Link
from jaxmatch.tables.columns import Column, Side, Tie, read_column
from jaxmatch.tables.marks import own_evidence
from jaxmatch.tables.names import without_unit
from jaxmatch.tables.numbers import OTHER_MARK


def with_paired_evidence(side: Side, names: Sequence[str], missing: Sequence[str]) -> Side:
    """Outside a semicolon file, only a paired column can make the point of `3.214` a thousands separator."""
    ties = {name: tie for name in names if (tie := side.columns[name].tie) and tie.thousands and tie.decimal == ","}
    if (
        not ties
        or side.table.delimiter == ";"
        or any(own_evidence(side.table.cells[n].to_numpy()).decimal == "," for n in names)
    ):
        return side
    for name, tie in ties.items():
        column = read_column(side.table, name, ".", missing)
        if column.stray.sum() <= side.columns[name].stray.sum():
            side = _with(side, name, column, Tie(tie.cell, ".", "as no column that is matched on has a decimal comma"))
    return side


def on_one_scale(sides: tuple[Side, Side], link: Link, missing: Sequence[str]) -> tuple[Side, Side]:
    """Reads numbers such as `1,234` so that a column is not a thousand times apart from its partner."""
    names = link.name, link.partner
    columns = [side.columns[name] for side, name in zip(sides, names, strict=True)]
    ties = {own: column.tie for own, column in enumerate(columns) if column.tie}
    if not ties or differing_units(*sides, link) or all(column.doubtful is not None for column in columns):
        return sides
    # The weaker reading yields: one that nothing supports, or else one that found thousands.
    own = max(ties, key=lambda own: (columns[own].doubtful is not None, ties[own].thousands))
    side, name, tie = sides[own], names[own], ties[own]
    target = _magnitude(columns[1 - own])
    for decimal in tie.decimal, OTHER_MARK[tie.decimal]:
        column = columns[own] if decimal == tie.decimal else read_column(side.table, name, decimal, missing)
        if abs(_magnitude(column) - target) < 1 and column.stray.sum() <= columns[own].stray.sum():
            if column is not columns[own] or column.doubtful is not None:
                side = _with(side, name, column, Tie(tie.cell, decimal, "as its partner in the other file suggests"))
            break
    return (sides[0], side) if own else (side, sides[1])


def _with(side: Side, name: str, column: Column, tie: Tie) -> Side:
    return Side(side.table, side.columns | {name: dataclasses.replace(column, doubtful=None, tie=tie)})


def _magnitude(column: Column) -> float:
    """The usual power of ten of a column's numbers."""
    sizes = np.abs(column.values[np.isfinite(column.values) & (column.values != 0)])
    return float(np.log10(np.median(sizes))) if len(sizes) else np.nan


def differing_units(left: Side, right: Side, link: Link) -> list[str]:
    """The units of two paired columns, if both state one and they differ."""
    units = [side.columns[n].unit or without_unit(n)[1] for side, n in ((left, link.name), (right, link.partner))]
    return units if all(units) and len({re.sub(r"deg|[\W_º]", "", unit.lower()) for unit in units}) > 1 else []
