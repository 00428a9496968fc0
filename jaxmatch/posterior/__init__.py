"""Posterior inference over orders: message passing, a sampler, and enumeration for tiny problems."""

from jaxmatch.posterior.matching import posterior_matching

__all__ = ["posterior_matching"]
