"""The maximum-likelihood order, with a lower bound that can prove it optimal.

`costs` writes the objective as a chain. `paths` drops the rule that a row is used once, and `prices` charges for
rows instead, which gives a bound. `beam` searches real orders under those prices, and `search` runs both in turn.
"""

from jaxmatch.mle.likelihood import MAX_ROWS, BoundedOrder, maximum_likelihood
from jaxmatch.mle.search import Search, search_chain

__all__ = ["MAX_ROWS", "BoundedOrder", "Search", "maximum_likelihood", "search_chain"]
