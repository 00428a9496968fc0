"""What a sweep's results depend on, and whether saved results belong in a new plan."""

import json
from typing import Any

from jaxmatch.host.sweep.plan import Plan, is_plain
from jaxmatch.host.sweep.simulators import keywords

Settings = dict[str, Any]
_OBJECT = "<object>"  # Stands for a function, or whatever else only its results can identify.
_SIMULATOR, _METRICS, _LABELLED = "own simulator", "own metrics", "stands for"
_NOT_AXES = ("base_seed", "dtype", "swept")


def describe(plan: Plan) -> Settings:
    """The axes, and the defaults of each method's other options."""
    settings: Settings = {name: getattr(plan, name) for name in _NOT_AXES} | plan.axes
    settings |= {name: settings[name][0] for name in ("known_A", "known_sigma") if name not in plan.swept}
    for name, labels in plan.named.items():  # A saved label must keep its value.
        settings[name] = [f"{label}: {_as_stored(value)}" for label, value in zip(labels, plan.axes[name], strict=True)]
    if plan.metrics:
        settings[_METRICS] = sorted(dict(plan.metrics))
    if plan.traced["seed"] == list(range(len(plan.traced["seed"]))):
        settings["seed"] = len(plan.traced["seed"])
    for name, method in plan.methods.items():
        defaults = {option: value for option, value in method.options.items() if option not in plan.axes}
        source = {"solver": _OBJECT} if method.own else {_LABELLED: method.name} if name != method.name else {}
        settings[f"method {name}"] = defaults | plan.old_defaults.get(name, {}) | source
    if plan.simulator:
        settings[_SIMULATOR] = {
            name: each for name, each in keywords(plan.simulator)[0].items() if name not in plan.axes
        }
    return _as_stored(settings)


def old_defaults(saved: Settings, plan: Plan) -> dict[str, dict[str, Any]]:
    """The defaults that a release has changed since the sweep began. It goes on with those it began with."""
    return {
        name: {
            option: value
            for option, value in saved.get(f"method {name}", {}).items()
            if option in method.options and option not in plan.axes and is_plain(value)
            if value not in (_OBJECT, _as_stored(method.options[option]))
        }
        for name, method in plan.methods.items()
        if not method.own
    }


def conflicts(saved: Settings, plan: Plan) -> list[str]:
    """The settings that keep the saved trials out of the plan. The plan may have more values, axes and methods."""
    now = describe(plan)
    found = [name for name in ("base_seed", "dtype") if saved[name] != now[name]]
    if saved.get(_METRICS) != now.get(_METRICS):
        found.append("metrics")
    if (_SIMULATOR in saved) != (_SIMULATOR in now):
        return [*found, "simulator"]
    after = _axes(now)
    for name, values in _axes(saved).items():
        if name not in after or not _extends(after[name], values) or (name in saved["swept"]) > (name in plan.swept):
            found.append(name)
    for name, method in plan.methods.items():
        if (old := saved.get(f"method {name}")) is None:
            continue
        new = now[f"method {name}"]
        found += [axis for axis in plan.axes if axis not in saved and position(saved, plan, name, axis) is None]
        changed = any(new[option] not in (old[option], _OBJECT) for option in old.keys() & new.keys())
        is_another = ("solver" in old) != ("solver" in new) or old.get(_LABELLED) != new.get(_LABELLED)
        if is_another or (changed and method.own):
            found.append(f"method {name}")
    return found


def same_grid(saved: Settings, plan: Plan) -> bool:
    """Whether the plan has the saved rows in the saved order, given that nothing conflicts."""
    before, after = _axes(saved), _axes(describe(plan))
    long_before, long_after = ([name for name in axes if len(axes[name]) > 1] for axes in (before, after))
    return long_before == long_after and all(
        len(before[name]) == len(after[name]) and (_OBJECT in after[name] or before[name] == after[name])
        for name in long_after
    )


def position(saved: Settings, plan: Plan, label: str, axis: str) -> int | None:
    """Where on an axis the method's saved trials lie, if their table has no column for it."""
    method, values = plan.methods[label], _as_stored(plan.axes[axis])
    if axis in saved:
        value = _axes(saved)[axis][0]
        return 0 if _OBJECT in values else values.index(value)
    if axis in plan.simulated or axis == "shuffle":
        defaults = {"shuffle": "uniform"} | saved.get(_SIMULATOR, {})
    elif plan.gives(method, axis):
        # An option that a later release added has a default that keeps the earlier behaviour.
        defaults = _as_stored(method.options) | saved.get(f"method {label}", {})
    else:
        return 0
    return values.index(defaults[axis]) if axis in defaults and defaults[axis] in values else None


def _axes(settings: Settings) -> dict[str, list[Any]]:
    axes = {name: value for name, value in settings.items() if name not in _NOT_AXES and " " not in name}
    if isinstance(axes["seed"], int):
        axes["seed"] = list(range(axes["seed"]))
    return {name: value if isinstance(value, list) else [value] for name, value in axes.items()}


def _extends(new: list[Any], old: list[Any]) -> bool:
    if _OBJECT in new:
        # The table numbers these values, so each must keep its place. The first release stored a function's name.
        same = (a == b or (a == _OBJECT and isinstance(b, str | list)) for a, b in zip(new, old, strict=False))
        return len(new) >= len(old) and all(same)
    return set(map(str, old)) <= set(map(str, new))


def _as_stored(value: Any) -> Any:
    return json.loads(json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else _OBJECT))
