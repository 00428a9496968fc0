"""Checks of single arguments, with errors that name them."""

import inspect
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxmatch.alternating import KEEPS, STARTS
from jaxmatch.assignment import ROUNDINGS
from jaxmatch.host.methods import Method
from jaxmatch.relax._step_sizes import NORMS

_CHOICES: dict[str, Collection[str]] = {
    "rounding": ROUNDINGS,
    "start": STARTS,
    "keep": KEEPS,
    "norm": NORMS,
    "estimate_A": ("alternate", "first"),
}


def whole_number(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iu" or not least <= array <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(array)


def real_number(name: str, value: Any, *, zero: bool = True, negative: bool = False) -> float:
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not math.isfinite(array):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if (array < 0 and not negative) or (array == 0 and not zero):
        raise ValueError(f"{name} must {'not be negative' if zero else 'be positive'}, but is {value}")
    return float(array)


def truth_value(name: str, value: Any) -> bool:
    if np.ndim(value) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return value


def takes(method: Method, name: str) -> bool:
    if name in method.options:
        return True
    parameters = inspect.signature(method.function).parameters.values() if method.own else ()
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


def checked_option(methods: Sequence[Method], name: str, value: Any) -> Any:
    """The value in the type of the option's default. At least one of the methods must take the option."""
    owner = next((method for method in methods if takes(method, name)), None)
    if owner is None:
        known = ", ".join(dict.fromkeys(option for method in methods for option in method.options)) or "none"
        names = " or ".join(repr(method.name) for method in methods)
        raise ValueError(f"unknown option {name!r} for {names}; the options are: {known}")
    default = owner.options.get(name)
    if owner.own and name not in ("rounding", *owner.alternation):
        return own_option(value, default)
    if name in _CHOICES and (name != "start" or isinstance(value, str)):
        return one_of(name, value, _CHOICES[name])
    if isinstance(default, bool):
        return truth_value(name, value)
    if isinstance(default, int):
        return whole_number(name, value, 1)
    if isinstance(default, float):
        return real_number(name, value, zero=False)
    if name == "schedule" and value is not None and not callable(value):
        raise ValueError(f"schedule must be a function of the step count, not {value!r}")
    if name == "optimizer" and value is not None and not hasattr(value, "update"):
        raise ValueError(f"optimizer must be an optax optimiser, such as optax.adam(0.02), not {value!r}")
    return value


def own_option(value: Any, default: Any) -> Any:
    """Only the caller knows what their function accepts, but whole numbers must not turn a float static."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return float(value) if isinstance(default, float) and isinstance(value, int) else value
