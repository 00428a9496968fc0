"""Checks the arguments of `sweep`, and turns them into a plan."""

import functools
import inspect
import itertools
from collections.abc import Mapping
from typing import Any

from jaxmatch.host.calling import check_needs
from jaxmatch.host.methods import SHUFFLES, Method, find_method
from jaxmatch.host.options import checked_option, one_of, own_option, real_number, truth_value, whole_number
from jaxmatch.host.sweep.own_metrics import checked_metrics
from jaxmatch.host.sweep.plan import RESULTS, TOLD, Plan
from jaxmatch.host.sweep.simulators import Simulator, keywords
from jaxmatch.model import KINDS

_MOST_TRIALS = 100_000_000


def make_plan(
    methods: Any, seeds: Any, grid: dict[str, Any], options: dict[str, Any], simulator: Any, metrics: Any, **rest: Any
) -> Plan:
    """Checks the arguments of `sweep`. `grid` holds d, T, kind, known_A, known_sigma, theta and sigma."""
    is_labelled = isinstance(methods, Mapping)
    chosen = [find_method(method) for method in _listed("methods", [*methods.values()] if is_labelled else methods)]
    by_name = dict(zip(_labels(methods) if is_labelled else [method.name for method in chosen], chosen, strict=True))
    if len(by_name) < len(chosen):
        raise ValueError(
            f"methods must have different names, not {[method.name for method in chosen]}; "
            "give a dict in place of the list, to name them"
        )
    static: dict[str, list[Any]] = {
        "method": list(by_name),
        "d": [whole_number("d", d, 1) for d in _listed("d", grid["d"])],
        "T": [whole_number("T", T, 1) for T in _listed("T", grid["T"])],
    }
    if simulator is None:
        kinds = "gaussian" if grid["kind"] is None else grid["kind"]
        static["kind"] = [one_of("kind", kind, KINDS) for kind in _listed("kind", kinds)]
    elif grid["kind"] is not None:
        options = options | {"kind": grid["kind"]}
    static |= {name: [truth_value(name, told) for told in _listed(name, grid[name])] for name in TOLD}
    traced: dict[str, list[Any]] = {
        "theta": [real_number("theta", theta, negative=True) for theta in _listed("theta", grid["theta"])],
        "sigma": [real_number("sigma", sigma) for sigma in _listed("sigma", grid["sigma"])],
    }
    labels = {name: _labels(given) for name, given in options.items() if _has_labels(chosen, simulator, name, given)}
    options = options | {name: list(options[name].values()) for name in labels}
    simulated = {} if simulator is None else _simulator_options(simulator, chosen, options)
    for name, given in options.items():
        values = [_checked(chosen, simulated, name, value) for value in _listed(name, given)]
        (traced if all(isinstance(value, float) for value in values) else static)[name] = values
    if _is_list(seeds):
        traced["seed"] = [whole_number("seeds", seed, 0) for seed in _listed("seeds", seeds)]
    else:
        traced["seed"] = list(range(whole_number("seeds", seeds, 1, _MOST_TRIALS // 10)))
    if simulator is not None and "shuffle" not in simulated and any(map(callable, static.get("shuffle", ()))):
        raise ValueError("the simulator takes no shuffle; if it plants a partial one itself, pass shuffle='partial'")
    for method in chosen:
        method.check_size(max(static["T"]), max(static["d"]))
        for told in itertools.product(*(static[name] for name in TOLD)) if method.own else ():
            check_needs(method, told[0], told[1], options)

    optional = {name: grid[name] for name in ("kind", *TOLD)} | options
    plan = Plan(
        by_name,
        static,
        traced,
        swept=tuple(name for name, given in optional.items() if _is_list(given) or name in simulated),
        simulator=simulator and functools.partial(simulator),  # A partial can be hashed, whatever it holds.
        simulated=("kind",) if simulator is None else tuple(simulated),
        shown=frozenset(["confidence"] * any(method.has_confidence for method in chosen)),
        named=labels,
        metrics=() if metrics is None else checked_metrics(metrics, (*static, *traced, *RESULTS)),
        **rest,
    )
    _labels(dict(plan.metrics))
    if len(plan) > _MOST_TRIALS:
        raise ValueError(f"the grid has {len(plan):,} trials; the limit is {_MOST_TRIALS:,}")
    return plan


def _labels(given: Mapping[Any, Any]) -> list[str]:
    for label in given:
        if not (isinstance(label, str) and label.strip() and label.isprintable()):
            raise ValueError(f"a label must be one line of text, not {label!r}")
    return list(given)


def _has_labels(methods: list[Method], simulator: Simulator | None, name: str, given: Any) -> bool:
    """A dict names the values of a built-in option. To a function of the caller's, it is one value."""
    if not isinstance(given, Mapping) or (simulator and name in keywords(simulator)[0]):
        return False
    takers = [method for method in methods if name in method.options]
    return any(method.is_built_in for method in takers) or (name == "shuffle" and not takers)


def _simulator_options(simulator: Simulator, methods: list[Method], options: dict[str, Any]) -> dict[str, Any]:
    """The options that go to the simulator, with their defaults. Its `**options` get what no method names."""
    defaults, takes_any = keywords(simulator)
    for name, default in defaults.items():
        if default is inspect.Parameter.empty and name not in options:
            raise ValueError(f"the simulator needs a value for {name!r}; give it as an option")
    taken = {name for method in methods for name in method.options}
    if all(value in SHUFFLES for value in _listed("shuffle", options.get("shuffle", "uniform"))):
        taken.add("shuffle")
    return {name: defaults.get(name) for name in options if name in defaults or (takes_any and name not in taken)}


def _checked(methods: list[Method], simulated: dict[str, Any], name: str, value: Any) -> Any:
    if name in ("method", "seed", *RESULTS):
        raise ValueError(f"unknown option {name!r}; a sweep takes methods, seeds and base_seed")
    takers = [method for method in methods if name in method.options]
    if name == "shuffle" and name not in simulated and not takers:
        return value if callable(value) else one_of(name, value, SHUFFLES)
    if name in simulated and (name == "shuffle" or not takers):
        return own_option(value, simulated[name])
    if name == "start" and not isinstance(value, str) and any(method.relaxation for method in takers):
        raise ValueError("in a sweep, start must be 'random' or 'assignment'")
    if name == "init" and any(not method.own for method in takers):
        raise ValueError("a sweep takes no init, as each trial has its own problem; compute one in a function")
    return checked_option(takers or methods, name, value)


def _is_list(value: Any) -> bool:
    if hasattr(value, "_fields"):
        return False  # A NamedTuple is one value.
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _listed(name: str, value: Any) -> list[Any]:
    values = (value.tolist() if hasattr(value, "tolist") else list(value)) if _is_list(value) else [value]
    if not values:
        raise ValueError(f"{name} is an empty list")
    return values
