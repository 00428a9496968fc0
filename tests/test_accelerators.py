"""An accelerator pays microseconds for each turn of a loop, so no core function may nest very many.

The programs are only traced. A `while_loop` stops by its data and so has no count, but the loops inside it do.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import ClosedJaxpr, Jaxpr

import jaxmatch as jm
from tests.test_contract import CALLS

MOST_TURNS = 10_000
PAPER_SIZES = [(50, 5), (5, 50), (100, 5)]


def longest_nest(program, platform):
    """The greatest product of the lengths of nested `scan`s, in the branches that this platform takes."""
    longest = 1
    for step in getattr(program, "jaxpr", program).eqns:
        inner = [each for each in jax.tree.leaves(list(step.params.values())) if isinstance(each, Jaxpr | ClosedJaxpr)]
        if platforms := step.params.get("branches_platforms"):
            inner = [next(b for b, names in zip(inner, platforms, strict=True) if names is None or platform in names)]
        turns = step.params["length"] if step.primitive.name == "scan" else 1
        longest = max(longest, turns * max((longest_nest(each, platform) for each in inner), default=1))
    return longest


def traced(name, T, d, left_out=()):
    """The function's program with its default options."""
    shapes = dict.fromkeys(("x", "y", "aligned"), (T, d)) | dict.fromkeys(("A", "true_A"), (d, d))
    shapes |= dict.fromkeys(("P", "G", "cost"), (T, T)) | dict.fromkeys(("sigma", "theta", "gamma", "rho"), ())
    pool = {key: np.ones(shape, np.float32) for key, shape in shapes.items()} | {"key": jax.random.key(0)}
    pool |= dict.fromkeys(("matching", "order", "true_order", "start"), np.arange(T))
    given = {key: pool[key] for key in CALLS[name][0].split() if key not in left_out}
    sizes = {key: size for key, size in {"T": T, "d": d}.items() if key in CALLS[name][1]}
    return jax.make_jaxpr(lambda given: getattr(jm, name)(**given, **sizes))(given)


def test_the_walk_multiplies_nested_loops_and_follows_the_platform():
    def loop(count, body):
        return lambda value: jax.lax.fori_loop(0, count, lambda _, value: body(value), value)

    def choose(value):
        return jax.lax.platform_dependent(value, cpu=loop(100, jnp.sin), default=loop(5, jnp.sin))

    def until_small(value):
        return jax.lax.while_loop(lambda value: value > 0.1, jax.jit(choose), value)

    program = jax.make_jaxpr(loop(3, until_small))(1.0)
    assert (longest_nest(program, "cpu"), longest_nest(program, "cuda")) == (300, 15)


@pytest.mark.parametrize(("T", "d"), PAPER_SIZES)
@pytest.mark.parametrize("name", CALLS)
def test_no_nest_of_counted_loops_is_long(name, T, d):
    program = traced(name, T, d)
    assert max(longest_nest(program, platform) for platform in ("cuda", "tpu")) <= MOST_TURNS


@pytest.mark.parametrize("name", ["maximum_likelihood", "posterior_matching"])
def test_nor_is_it_when_A_and_sigma_are_learned(name):
    program = traced(name, *PAPER_SIZES[0], left_out=("A", "sigma"))
    assert max(longest_nest(program, platform) for platform in ("cuda", "tpu")) <= MOST_TURNS
