"""Tells the caller's functions apart by what they compute: a digest of the program that JAX traces from them."""

import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from jaxmatch._jax import needs_values, traced_for
from jaxmatch.host.sweep.plan import Job, Plan, is_plain
from jaxmatch.host.sweep.simulators import draw, keywords
from jaxmatch.host.sweep.trials import estimate, own_in_method, own_in_simulator

_UNTRACEABLE = "untraceable"


class Program(NamedTuple):
    job: Job
    subject: str  # What of the caller's is in it, for a message.
    digest: str
    opaque: bool  # It runs Python that a trace cannot follow.


def own_programs(plan: Plan) -> list[Program]:
    """For each job and precision, one for a simulator or shuffle of the caller's, and one for a solver or schedule."""
    found: list[Program] = []
    for x64 in np.unique(plan.needs_float64(np.array(plan.traced["theta"]))).tolist():
        with jax.enable_x64(x64), traced_for(plan.call), jax.transfer_guard("allow"):
            for job in plan.jobs():
                found += _programs_of(plan, job)
    return found


def _programs_of(plan: Plan, job: Job) -> Iterator[Program]:
    def real(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, jax.numpy.result_type(float))

    def program(subject: str, defaults: dict[str, Any], options: Any, context: Any, words: list[str]) -> Program:
        # Were two values of an option to trade their programs, the set of digests must still change.
        given = {name: value if is_plain(value) else plan.number(name, value) for name, value in options}
        plain = sorted((name, value) for name, value in (defaults | given).items() if is_plain(value))
        digest = hashlib.sha256(repr((context, plain, words)).encode()).hexdigest()[:16]
        opaque = not {"pure_callback", "io_callback", "buffer_callback", _UNTRACEABLE}.isdisjoint(words)
        return Program(job, subject, digest, opaque)

    bits = jax.ShapeDtypeStruct((2,), np.uint32)
    drawn = bits, real(job.d, job.d), (real(job.T, job.d), real(job.T, job.d), None)
    if own := own_in_simulator(plan, job):
        trial = bits, real(), real(), {name: real() for name in plan.simulated if name in plan.traced}
        run = functools.partial(draw, plan.simulator, job.d, job.T, job.shuffle == "partial", job.simulated)
        words, shapes = _trace(run, trial)
        drawn = shapes or drawn
        yield program(own[0], keywords(plan.simulator)[0] if plan.simulator else {}, job.simulated, None, words)
    if own := own_in_method(job):
        # On the device, so that any callback in the program is the caller's.
        options = dict(job.options) | ({"rounding": "greedy"} if "rounding" in job.method.options else {})
        _, A, (x, y, _) = drawn
        told = A if job.known_A else None, real() if job.known_sigma else None
        problem = bits, x, y, *told, {name: real() for name in plan.traced_options(job.method)}
        words, _ = _trace(functools.partial(estimate, job.method, tuple(options.items())), problem)
        subject = f"{' or '.join(own)} of {job.method.name}"
        yield program(subject, job.method.options, job.options, (job.known_A, job.known_sigma), words)


def _trace(function: Callable[[Any], Any], argument: Any) -> tuple[list[str], Any]:
    """The words of the function's program, and the shapes of its result."""
    try:
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(argument)
    except Exception as error:
        if needs_values(error):
            return [_UNTRACEABLE], None
        raise
    return list(_words(jaxpr)), shapes


def _words(item: Any) -> Iterator[str]:
    """A program's operations and all its constants, with no names or addresses."""
    if hasattr(item, "eqns"):
        # Some versions of JAX wrap a jaxpr with its constants, and in others it is its own wrapper.
        yield from _words(list(getattr(item, "consts", ())))
        item = getattr(item, "jaxpr", item)
        made = [*item.constvars, *item.invars, *(variable for step in item.eqns for variable in step.outvars)]
        numbers = {variable: number for number, variable in enumerate(made)}

        def operands(variables: Any) -> Iterator[str]:
            return _words([np.asarray(v.val) if isinstance(v, Literal) else (numbers[v], v.aval) for v in variables])

        for step in item.eqns:
            yield step.primitive.name
            yield from operands(step.invars)
            yield from _words([pair for pair in sorted(step.params.items()) if pair[0] != "name"])
        yield from operands(item.outvars)
    elif isinstance(item, list | tuple):
        for part in item:
            yield from _words(part)
    elif isinstance(item, jax.Array) and jax.dtypes.issubdtype(item.dtype, jax.dtypes.prng_key):
        yield from _words(jax.random.key_data(item))
    elif hasattr(item, "__array__") and not isinstance(item, type):
        yield hashlib.sha256(np.asarray(item).tobytes()).hexdigest()
    elif not callable(item):
        yield re.sub("0x[0-9a-f]+", "", str(item))
