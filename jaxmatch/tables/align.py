"""Chooses the columns to match on, and pairs those of one table with those of the other."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmatch.tables.columns import Column, Role, is_whole
from jaxmatch.tables.names import find_name, says_counter, says_id, says_time
from jaxmatch.tables.table import Table


@dataclasses.dataclass(frozen=True)
class Side:
    """One of the two tables, with its columns read."""

    table: Table
    columns: dict[str, Column]

    def having(self, role: Role) -> list[str]:
        """The names of the columns with this role, in file order."""
        return [name for name, column in self.columns.items() if column.role is role]

    def with_role(self, name: str, role: Role) -> "Side":
        """A copy in which one column has another role."""
        column = dataclasses.replace(self.columns[name], role=role)
        return Side(self.table, self.columns | {name: column})

    def find(self, name: str) -> str | None:
        """The column that a user means by a name, or by a position counted from 1."""
        names = list(self.columns)
        by_position = {str(position): name for position, name in enumerate(names, start=1)}
        return find_name(name.strip(), names) or by_position.get(name.strip())

    def require(self, name: str) -> str:
        """As `find`, but raises if there is no such column."""
        if (found := self.find(name)) is None:
            raise ValueError(f"{self.table.source} has no column {name!r}; it has {_listed(list(self.columns))}")
        return found


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12)


def shared_names(x: Side, y: Side) -> dict[str, str]:
    """For each column of `x` that `y` also has, its name there."""
    if not (x.table.has_header and y.table.has_header):
        return {}
    exact = {name: name for name in x.columns if name in y.columns}
    x_rest, y_rest = ([name for name in side.columns if name not in exact] for side in (x, y))
    loose = {a: b for a in x_rest if (b := find_name(a, y_rest)) and find_name(b, x_rest) == a}
    return {name: (exact | loose)[name] for name in x.columns if name in exact or name in loose}


def reconcile(x: Side, y: Side) -> tuple[Side, Side]:
    """Revises the roles that one table alone could not settle."""
    for a, b in shared_names(x, y).items():
        role, other = x.columns[a].role, y.columns[b].role
        if (role is Role.MEASUREMENT) == (other is Role.MEASUREMENT) or Role.EMPTY in (role, other):
            continue
        guess = other if role is Role.MEASUREMENT else role
        both = np.concatenate([x.columns[a].values, y.columns[b].values])
        # A ramp with a noisy copy is no counter; and numbers opposite text deserve an error, not silence.
        noisy = guess in (Role.COUNTER, Role.ID) and not is_whole(both)
        labelled = says_id(a) or says_counter(a) or says_time(a)
        if noisy or (guess is Role.TEXT and not labelled):
            guess = Role.MEASUREMENT
        x = x.with_role(a, guess) if Role.MEASUREMENT in (role, guess) else x
        y = y.with_role(b, guess) if Role.MEASUREMENT in (other, guess) else y

    # Without a header, a rising first column that the other table lacks is the time.
    first = next(iter(x.columns.values()))
    surplus = len(x.having(Role.MEASUREMENT)) - len(y.having(Role.MEASUREMENT))
    if not x.table.has_header and surplus == 1 and np.all(np.diff(first.values) > 0):
        x = x.with_role(first.name, Role.TIME) if first.role is Role.MEASUREMENT else x
    return _with_something_measured(x), _with_something_measured(y)


def _with_something_measured(side: Side) -> Side:
    """A table's only column is a measurement, however much its values look like a counter or a clock."""
    name, *rest = side.columns
    if not rest and side.columns[name].role in (Role.COUNTER, Role.TIME) and not says_time(name):
        return side.with_role(name, Role.MEASUREMENT)
    return side


def align(x: Side, y: Side, chosen: Sequence[str] | None, match_names: bool) -> tuple[list[str], list[str], list[str]]:
    """The names to match on in `x`, their partners in `y`, and any note on how they were paired."""
    shared = shared_names(x, y)
    left, right = x.having(Role.MEASUREMENT), y.having(Role.MEASUREMENT)
    wanted = list(dict.fromkeys(x.require(name) for name in chosen or ()))
    if wanted and all(name in shared for name in wanted):
        partners = [shared[name] for name in wanted]
        return wanted, partners if match_names else [name for name in y.columns if name in partners], []
    for side, found in ((x, wanted or left), (y, right)):
        if not found:
            raise ValueError(
                f"{side.table.source} has no measurements among its columns {_listed(list(side.columns))}; "
                "name them with --columns"
            )
    if not match_names:
        return wanted or left, right, []
    if named := [name for name in left if shared.get(name) in right]:
        for name in wanted:
            if name not in shared:
                raise ValueError(f"{y.table.source} has no column {name!r}; it has {_listed(list(y.columns))}")
        return named, [shared[name] for name in named], []

    if wanted and len(left) == len(right) and set(wanted) <= set(left):
        right = [right[left.index(name)] for name in wanted]
    left = wanted or left
    if len(left) != len(right) or any(name in shared for name in left):
        raise ValueError(
            f"cannot pair the measurements of {x.table.source} ({_listed(left)}) with those of "
            f"{y.table.source} ({_listed(right)}); give them the same names, or use --time or --columns"
        )
    pairs = _listed([f"{a} = {b}" for a, b in zip(left, right, strict=True)])
    has_header = x.table.has_header or y.table.has_header
    return left, right, [f"no column names are shared, so paired by position: {pairs}"] if has_header else []
