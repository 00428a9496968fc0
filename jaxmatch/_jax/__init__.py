"""Habits that the whole core shares."""

from jaxmatch._jax.arguments import NonNegative, check_axes, check_shapes
from jaxmatch._jax.decorators import compiled, large, public
from jaxmatch._jax.numerics import AnyArray, delayed, lapack, matmul, namespace

__all__ = [
    "AnyArray",
    "NonNegative",
    "check_axes",
    "check_shapes",
    "compiled",
    "delayed",
    "lapack",
    "large",
    "matmul",
    "namespace",
    "public",
]
