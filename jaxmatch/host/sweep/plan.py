"""The trials of a sweep, in the order of the table's rows."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch._jax import new_call
from jaxmatch.host.methods import Method
from jaxmatch.host.options import takes
from jaxmatch.host.sweep.own_metrics import Metrics
from jaxmatch.host.sweep.simulators import Simulator

OPTIONAL = ("confidence", "r_hat")  # These get a column only if some trial has one.
RESULTS = ("recovery", "mse_A", "status", *OPTIONAL)
TOLD = ("known_A", "known_sigma")


@dataclasses.dataclass(frozen=True)
class Job:
    """Consecutive rows that share one compiled program."""

    method: Method
    label: str  # The method's name in the table.
    d: int
    T: int
    known_A: bool
    known_sigma: bool
    shuffle: str  # "partial" if the order of the rows was planted to be used, and otherwise "uniform".
    options: tuple[tuple[str, Any], ...]  # The method's static options.
    simulated: tuple[tuple[str, Any], ...]  # The simulator's.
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
    simulator: Simulator | None
    simulated: tuple[str, ...]  # The axes that the simulator is given.
    shown: frozenset[str]  # The `OPTIONAL` results that have a column, whatever the rows hold.
    named: dict[str, list[str]]  # The labels that the caller gave an axis.
    metrics: Metrics
    # The programs that hold functions of the caller's serve this call alone, and end with it.
    call: Callable[[], int] = dataclasses.field(default_factory=lambda: functools.cache(new_call))
    programs: dict[Any, Any] = dataclasses.field(default_factory=dict)
    old_defaults: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # A saved sweep's, by method.

    @property
    def axes(self) -> dict[str, list[Any]]:
        return self.static | self.traced

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def results(self) -> tuple[str, ...]:
        """What each trial yields, in the order of the columns of an array of results."""
        return (*RESULTS, *(name for name, _ in self.metrics))

    def gives(self, method: Method, name: str) -> bool:
        """Whether the method is given this axis. Its `**options` get nothing that the simulator is given."""
        return name in method.options or (takes(method, name) and name not in (*self.simulated, "shuffle"))

    def __len__(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """Each axis as the table shows it. Functions, which a table cannot hold, are numbered."""
        return {
            name: np.array(axis) if axis[0] is not None and all(map(is_plain, axis)) else np.arange(len(axis))
            for name, axis in (self.axes | self.named).items()
        }

    def values(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each traced axis in these rows."""
        return {name: self._numbers[name][at] for name, at in self._positions(rows).items() if name in self.traced}

    @functools.cached_property
    def _numbers(self) -> dict[str, np.ndarray]:
        return {name: np.array(axis) for name, axis in self.traced.items()}

    def _positions(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.axes, np.unravel_index(rows, self.shape), strict=True))

    def jobs(self) -> Iterator[Job]:
        size = math.prod(map(len, self.traced.values()))
        for number, values in enumerate(itertools.product(*self.static.values())):
            fixed = dict(zip(self.static, values, strict=True))
            method = self.methods[label := fixed.pop("method")]
            problem = {name: fixed.pop(name) for name in ("d", "T", *TOLD)}
            simulated = {name: value for name, value in fixed.items() if name in self.simulated}
            planted = fixed.get("shuffle")
            shuffle = "partial" if callable(planted) or planted == "partial" else "uniform"
            given = {name: value for name, value in fixed.items() if self.gives(method, name)}
            if self.simulator is None:
                given.pop("kind", None)
                simulated |= {"shuffle": planted} if callable(planted) else {}
            yield Job(
                method,
                label,
                **problem,
                shuffle=shuffle,
                options=tuple((self.old_defaults.get(label, {}) | given).items()),
                simulated=tuple(simulated.items()),
                rows=range(number * size, (number + 1) * size),
            )

    def table(self, rows: np.ndarray, results: np.ndarray) -> pd.DataFrame:
        """The status in `results` is a number. The metrics stand before it, which `setting_columns` relies on."""
        columns = {name: self.labels[name][at] for name, at in self._positions(rows).items()}
        columns |= dict(zip(self.results, results.T, strict=True))
        columns["status"] = np.where(columns["status"] == 0, "ok", "failed")
        names = ["method", "d", "T", "theta", "sigma", "seed", "recovery", "mse_A", *dict(self.metrics), "status"]
        optional = [name for name in OPTIONAL if name in self.showing(results).shown]
        return pd.DataFrame({name: columns[name] for name in (*names, *self.swept, *optional)})

    def showing(self, results: np.ndarray) -> "Plan":
        """The plan with a column for each optional result among these. A function of the caller's may have any."""
        present = {name for name in OPTIONAL if not np.isnan(results[:, RESULTS.index(name)]).all()}
        return self if present <= self.shown else dataclasses.replace(self, shown=self.shown | present)


def setting_columns(table: pd.DataFrame) -> list[str]:
    """The columns of a sweep's table that make up a setting. Others that a caller has added count if they split one."""
    names = list(table)
    metrics = names[names.index("recovery") : names.index("status")] if {"recovery", "status"} <= {*names} else []
    keys = [name for name in ("method", "seed", "d", "T", "theta", "sigma") if name in names]
    others = [name for name in names if name not in (*keys, *RESULTS, *metrics)]
    keys += others
    repeats = table.duplicated(keys).sum()
    # Joined tables have lost the place of their metrics, which tell no rows apart that the options do not.
    for name in sorted(others, key=lambda name: -table[name].nunique()):
        if table.duplicated([key for key in keys if key != name]).sum() == repeats:
            keys.remove(name)
    return [name for name in keys if name not in ("method", "seed")]


def is_plain(value: Any) -> bool:
    """Whether a table can hold the value."""
    return isinstance(value, str | int | float | None)
