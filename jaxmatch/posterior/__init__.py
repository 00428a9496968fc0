"""The engine of posterior inference over orders, and the two pure methods that are built on it."""

from jaxmatch.posterior.learned import learned_matching
from jaxmatch.posterior.matching import posterior_matching

__all__ = ["learned_matching", "posterior_matching"]
