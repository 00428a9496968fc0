"""What the core returns."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Status(enum.IntEnum):
    """How a computation ended. The core reports values that it cannot handle here, and does not raise.

    Attributes:
        OK: The result can be used.
        FAILED: A value was not finite or was out of range. The order is then -1 throughout.
    """

    OK = 0
    FAILED = 1


class History(NamedTuple):
    """Algorithm 2's state after each of its K rounds.

    Attributes:
        order: The orders, (K, T).
        A: The system matrices, (K, d, d) or (K, p, d, d).
        objective: `mle_objective` at each order and its A, (K,).
    """

    order: Int[Array, "K T"]
    A: Float[Array, "K *p d d"]
    objective: Float[Array, " K"]


class Estimate(NamedTuple):
    """An order, with whatever its estimator learned on the way. The other fields are None.

    Attributes:
        order: The row of `y` at each time, or -1, (T,).
        status: A `Status`, as an integer.
        A: The system matrix, given or estimated, (d, d) or (p, d, d).
        sigma: The noise level, given or estimated.
        confidence: For each time, the probability that its row is right, (T,).
        P: A relaxed matching, or the posterior marginals, (T, N).
        objective: A relaxation's objective at the start and after each step, (steps + 1,).
        history: Algorithm 2's `order`, `A` and `objective` after each round.
        samples: Orders drawn from the posterior, (samples, T).
        best_order: The order with the least `mle_objective` that was found, (T,).
    """

    order: Int[Array, " T"]
    status: Int[Array, ""]
    A: Float[Array, "*p d d"] | None = None
    sigma: Float[Array, ""] | None = None
    confidence: Float[Array, " T"] | None = None
    P: Float[Array, "T N"] | None = None
    objective: Float[Array, " steps"] | None = None
    history: History | None = None
    samples: Int[Array, "samples T"] | None = None
    best_order: Int[Array, " T"] | None = None


def status_of(ok: Bool[Array, ""] | bool) -> Int[Array, ""]:
    return jnp.where(ok, jnp.int32(Status.OK), jnp.int32(Status.FAILED))
