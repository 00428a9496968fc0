"""The units in which `match` runs a relaxation.

The paper's series have mean 0 and innovations of size 1. Its step sizes rely on that, and so does its update of A.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmatch.engine.prepare.canonical import growth
from jaxmatch.estimators import roles
from jaxmatch.host.methods import Method

_FAR_OFFSET, _FAR_SCALE = 20, 100  # In spreads of a column, and as a factor. The paper's own series stay within both.


class Units(NamedTuple):
    """What is taken from each column of both series, and what they are then divided by."""

    offset: Any = 0.0
    scale: float = 1.0
    notes: tuple[str, ...] = ()

    def converted(self, x: np.ndarray, y: np.ndarray, A: Any, sigma: float | None) -> tuple[Any, Any, Any, Any]:
        x, y = (((z - self.offset) / self.scale).astype(z.dtype) for z in (x, y))
        return x, y, A, None if sigma is None else sigma / self.scale

    def restored(self, fields: dict[str, Any]) -> dict[str, Any]:
        """The fields of a `Result`, in the caller's units."""
        if self.scale == 1:
            return fields
        powers, scale = {"sigma": 1, "objective": 2}, np.float64(self.scale)
        changed = {name: fields[name] * scale**n for name, n in powers.items() if fields.get(name) is not None}
        if (history := fields.get("history")) is not None:
            changed["history"] = history._replace(objective=history.objective * scale**2)
        return fields | changed


def units_for(method: Method, x: np.ndarray, known_A: bool) -> Units:
    """The paper's methods get the data as given, unless an offset or the scale would defeat them."""
    # A function of the caller's may hold numbers in the caller's units, as `sinkhorn` does once its sigma is bound.
    may_convert = "sigma" in roles(method.function) if method.is_sinkhorn else not method.own
    if not may_convert or not method.relaxation or len(x) < 3:
        return Units()
    steps = np.hypot.reduce(np.diff(x.astype(np.float64), axis=0), axis=1) / np.sqrt(x.shape[1])
    # The smaller steps, since those of a series that explodes say nothing of its innovations.
    scale = float(np.quantile(steps[steps > 0], 0.1)) if steps.any() else 1.0
    centre = x.mean(axis=0, dtype=np.float64)
    if method.is_sinkhorn:  # Only the update of A depends on units. An explosion starts at 0.
        return Units() if known_A else Units(x[0] if growth(x) > 2 else centre, scale)

    is_far = abs(centre) > _FAR_OFFSET * np.maximum(abs(x - centre).mean(axis=0), scale)
    is_extreme = not 1 / _FAR_SCALE < scale < _FAR_SCALE and growth(x) <= 2
    changes = [f"took the mean from {is_far.sum()} of their columns"] * bool(is_far.any())
    changes += [f"divided them by {scale:.3g}"] * is_extreme
    note = f"{method.name!r} needs series of about unit scale with no large offset, so match {' and '.join(changes)}."
    return Units(np.where(is_far, centre, 0), scale if is_extreme else 1.0, (note,) if changes else ())
