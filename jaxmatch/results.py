"""What the core returns."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Status(enum.IntEnum):
    """How a computation ended. The core reports values it cannot handle here instead of raising."""

    OK = 0
    FAILED = 1  # Something was not finite; the order is -1 throughout.


class History(NamedTuple):
    """Algorithm 2's state after each of its K rounds."""

    order: Int[Array, "K T"]
    A: Float[Array, "K d d"]
    objective: Float[Array, " K"]


class Estimate(NamedTuple):
    """An order with whatever its estimator learned on the way; the other fields are None."""

    order: Int[Array, " T"]
    status: Int[Array, ""]
    A: Float[Array, "d d"] | None = None
    sigma: Float[Array, ""] | None = None
    confidence: Float[Array, " T"] | None = None
    P: Float[Array, "T N"] | None = None
    objective: Float[Array, " steps"] | None = None
    history: History | None = None
    samples: Int[Array, "samples T"] | None = None
    best_order: Int[Array, " T"] | None = None


def status_of(ok: Bool[Array, ""] | bool) -> Int[Array, ""]:
    return jnp.where(ok, jnp.int32(Status.OK), jnp.int32(Status.FAILED))
