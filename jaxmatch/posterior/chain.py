"""What the engine needs of a chain."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch.chain import FORBIDDEN, Chain, rows_of, slots_of, step_costs

__all__ = ["FORBIDDEN", "Chain", "relief", "rows_of", "slots_of", "step_costs"]


def relief(chain: Chain, rows: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The cost that using these rows saves. Where none may be spare it is the same for all orders."""
    return jnp.where(rows < 0, 0, chain.spare_cost[rows])
