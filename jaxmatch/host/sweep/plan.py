"""The trials of a sweep, in the order of the table's rows."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch.host.methods import METHODS, Method, find_method
from jaxmatch.host.options import checked_option, one_of, real_number, takes, truth_value, whole_number
from jaxmatch.model import KINDS

RESULTS = ("recovery", "mse_A", "status", "confidence")
_TOLD = ("known_A", "known_sigma")
_MOST_TRIALS = 100_000_000


@dataclasses.dataclass(frozen=True)
class Job:
    """Consecutive rows that share one compiled program."""

    method: Method
    d: int
    T: int
    kind: str
    known_A: bool
    known_sigma: bool
    options: tuple[tuple[str, Any], ...]
    rows: range


@dataclasses.dataclass(frozen=True)
class Plan:
    """The grid is every combination of the values of the `static` axes and then of the `traced` ones."""

    methods: dict[str, Method]
    static: dict[str, list[Any]]
    traced: dict[str, list[Any]]
    swept: tuple[str, ...]  # The optional axes that get a column.
    base_seed: int
    dtype: str | None
    old_defaults: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # A saved sweep's, by method.

    @property
    def axes(self) -> dict[str, list[Any]]:
        return self.static | self.traced

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def traced_options(self) -> list[str]:
        return [name for name in self.traced if name not in ("theta", "sigma", "seed")]

    def __len__(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Each axis as the table shows it. Functions, which a table cannot hold, are numbered."""
        return {
            name: np.array(axis) if isinstance(axis[0], str | int | float) else np.arange(len(axis))
            for name, axis in self.axes.items()
        }

    def number(self, name: str, value: Any) -> int:
        return [each is value for each in self.static[name]].index(True)

    def values(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each axis in these rows."""
        positions = np.unravel_index(rows, self.shape)
        return {name: axis[at] for (name, axis), at in zip(self.labels.items(), positions, strict=True)}

    def needs_float64(self, theta: np.ndarray) -> np.ndarray:
        """A series that may explode soon outgrows float32."""
        return np.abs(theta) > 1 if self.dtype is None else np.full(len(theta), self.dtype == "float64")

    def jobs(self) -> Iterator[Job]:
        size = math.prod(map(len, self.traced.values()))
        for number, values in enumerate(itertools.product(*self.static.values())):
            fixed = dict(zip(self.static, values, strict=True))
            method = self.methods[fixed.pop("method")]
            problem = {name: fixed.pop(name) for name in ("d", "T", "kind", *_TOLD)}
            given = {name: value for name, value in fixed.items() if takes(method, name)}
            options = tuple((self.old_defaults.get(method.name, {}) | given).items())
            yield Job(method, **problem, options=options, rows=range(number * size, (number + 1) * size))

    def table(self, rows: np.ndarray, results: np.ndarray) -> pd.DataFrame:
        """`results` has a column for each of `RESULTS`, with the status as a number."""
        columns: dict[str, Any] = self.values(rows) | dict(zip(RESULTS, results.T, strict=True))
        columns["status"] = np.where(columns["status"] == 0, "ok", "failed")
        names = ["method", "d", "T", "theta", "sigma", "seed", *RESULTS[:3], *self.swept]
        if any(method.has_confidence for method in self.methods.values()):
            names.append("confidence")
        return pd.DataFrame({name: columns[name] for name in names})


def make_plan(methods: Any, seeds: Any, grid: dict[str, Any], options: dict[str, Any], **settings: Any) -> Plan:
    """Checks the arguments of `sweep`. `grid` holds d, T, kind, known_A, known_sigma, theta and sigma."""
    chosen = [find_method(method) for method in _listed("methods", methods)]
    by_name = {method.name: method for method in chosen}
    if len(by_name) < len(chosen):
        raise ValueError(f"methods must have different names, not {[method.name for method in chosen]}")
    static: dict[str, list[Any]] = {
        "method": list(by_name),
        "d": [whole_number("d", d, 1) for d in _listed("d", grid["d"])],
        "T": [whole_number("T", T, 1) for T in _listed("T", grid["T"])],
        "kind": [one_of("kind", kind, KINDS) for kind in _listed("kind", grid["kind"])],
        **{name: [truth_value(name, told) for told in _listed(name, grid[name])] for name in _TOLD},
    }
    for method in chosen:
        method.check_size(max(static["T"]), max(static["d"]))
    traced: dict[str, list[Any]] = {
        "theta": [real_number("theta", theta, negative=True) for theta in _listed("theta", grid["theta"])],
        "sigma": [real_number("sigma", sigma) for sigma in _listed("sigma", grid["sigma"])],
    }
    for name, given in options.items():
        if name in ("method", "seed", *RESULTS):
            raise ValueError(f"unknown option {name!r}; a sweep takes methods, seeds and base_seed")
        values = [checked_option(chosen, name, value) for value in _listed(name, given)]
        if name == "start" and not all(isinstance(value, str) for value in values):
            raise ValueError("in a sweep, start must be 'random' or 'assignment'")
        (traced if all(isinstance(value, float) for value in values) else static)[name] = values
    if _is_list(seeds):
        traced["seed"] = [whole_number("seeds", seed, 0) for seed in _listed("seeds", seeds)]
    else:
        traced["seed"] = list(range(whole_number("seeds", seeds, 1, _MOST_TRIALS // 10)))
    optional = {name: grid[name] for name in ("kind", *_TOLD)} | options
    swept = tuple(name for name, given in optional.items() if _is_list(given))
    plan = Plan(by_name, static, traced, swept, **settings)
    if len(plan) > _MOST_TRIALS:
        raise ValueError(f"the grid has {len(plan):,} trials; the limit is {_MOST_TRIALS:,}")
    return plan


def is_plain(value: Any) -> bool:
    """Whether a table can hold the value."""
    return isinstance(value, str | int | float | None)


def is_own(method: Method) -> bool:
    """Whether the method is a solver of the caller's."""
    return method.relaxation and all(method.solver is not known.solver for known in METHODS.values())


def _is_list(value: Any) -> bool:
    if hasattr(value, "_fields"):
        return False  # A NamedTuple is one value.
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _listed(name: str, value: Any) -> list[Any]:
    values = (value.tolist() if hasattr(value, "tolist") else list(value)) if _is_list(value) else [value]
    if not values:
        raise ValueError(f"{name} is an empty list")
    return values
