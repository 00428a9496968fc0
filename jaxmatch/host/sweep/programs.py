"""Tells the caller's functions apart by what they compute: a digest of the program that JAX traces from them."""

import dataclasses
import functools
import hashlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxmatch.host.options import takes
from jaxmatch.host.sweep.plan import Job, Plan, is_own, is_plain
from jaxmatch.host.sweep.trials import estimate


class Program(NamedTuple):
    job: Job
    subject: str  # What of the caller's is in it, for a message.
    digest: str
    opaque: bool  # It calls back into Python, which a trace cannot follow.


def own_programs(plan: Plan) -> list[Program]:
    """One for each job and precision with a solver, a schedule or another object of the caller's."""
    found = []
    for job in plan.jobs():
        own = [name for name, value in job.options if not is_plain(value)] + ["solver"] * is_own(job.method)
        if not own:
            continue
        # Were two values of an option to trade their programs, the set of digests must still change.
        given = {name: value if is_plain(value) else plan.number(name, value) for name, value in job.options}
        options = sorted((name, value) for name, value in (job.method.options | given).items() if is_plain(value))
        for x64 in np.unique(plan.needs_float64(np.array(plan.traced["theta"]))).tolist():
            words = _trace(plan, _with_fresh_functions(job), x64)
            if words != _trace(plan, job, x64):
                jax.clear_caches()  # A global has changed since JAX traced the function, and it would not notice.
            digest = hashlib.sha256(repr((job.known_A, job.known_sigma, options, words)).encode()).hexdigest()[:16]
            opaque = not {"pure_callback", "io_callback", "buffer_callback"}.isdisjoint(words)
            found.append(Program(job, f"{' or '.join(own)} of {job.method.name}", digest, opaque))
    return found


def _with_fresh_functions(job: Job) -> Job:
    """JAX keeps its traces by the identity of a function."""

    def fresh(value: Any) -> Any:
        return functools.partial(value) if callable(value) and jax.tree_util.all_leaves([value]) else value

    method = dataclasses.replace(job.method, source=fresh(job.method.source))
    return dataclasses.replace(job, method=method, options=tuple((name, fresh(value)) for name, value in job.options))


def _trace(plan: Plan, job: Job, x64: bool) -> list[str]:
    def real(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, np.float64 if x64 else np.float32)

    # On the device, so that any callback in the program is the caller's.
    options = dict(job.options) | ({"rounding": "greedy"} if "rounding" in job.method.options else {})
    traced = {name: real() for name in plan.traced_options if takes(job.method, name)}
    key, series = jax.eval_shape(lambda: jax.random.key_data(jax.random.key(0))), real(job.T, job.d)
    problem = key, series, series, real(job.d, job.d) if job.known_A else None, real() if job.known_sigma else None
    with jax.enable_x64(x64):
        run = functools.partial(estimate, job.method, tuple(options.items()))
        return list(_words(jax.make_jaxpr(run)((*problem, traced))))


def _words(item: Any) -> Iterator[str]:
    """A program's operations and all its constants, with no names or addresses."""
    if isinstance(item, ClosedJaxpr):
        yield from _words((item.jaxpr, item.consts))
    elif isinstance(item, Jaxpr):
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
