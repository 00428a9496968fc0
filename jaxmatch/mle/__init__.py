"""The maximum-likelihood order, with a lower bound that can prove it optimal.

`costs` writes the objective as a chain. `viterbi` solves its Lagrangian relaxation, in which a row may be used again,
and `dual` raises the bound that this gives. `beam` searches real orders, ranked by that bound, and `search` runs the
last two in turn.
"""

from jaxmatch.mle.likelihood import MAX_ROWS, BoundedOrder, maximum_likelihood
from jaxmatch.mle.search import Search, search_chain

__all__ = ["MAX_ROWS", "BoundedOrder", "Search", "maximum_likelihood", "search_chain"]
