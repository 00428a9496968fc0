"""The one table of methods, for `match`, `sweep`, the command line and the plots. Reading it imports no JAX."""

import dataclasses
import functools
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

FRAMES = ("same", "unknown")
SHUFFLES = ("uniform", "partial")
R_HAT_LIMIT = 1.5  # Above it, the chains of `posterior` are said to disagree.
_ALTERNATION = {"estimate_A": "alternate", "rounds": 5, "start": "random", "lags": 1, "keep": "last"}
# What `match` supplies itself, to whichever functions name it.
_PROBLEM: tuple[str, ...] = ("key", "x", "y", "A", "sigma", "max_delay", "times", "known", "shuffle")


@dataclasses.dataclass(frozen=True)
class Method:
    """An estimator and its limits."""

    name: str
    source: str | Callable[..., Any] | None  # A pure function, or where to import it from. `auto` has none.
    max_T: int = 5000
    max_d: int = 200
    max_cells: int = 1_000_000
    relaxation: bool = True  # The function is a solver, to run inside Algorithm 1 or 2.
    flexible: bool = False  # Takes unequal lengths, missing cells and `max_delay`.
    has_confidence: bool = False
    first_order: bool = False  # Its model has one lag.
    own: bool = False  # The function is the caller's; see `jaxmatch.host.calling`.
    job: str = ""  # For a refusal, where the limits are those of a special job.

    @functools.cached_property
    def function(self) -> Any:
        return pkgutil.resolve_name(self.source) if isinstance(self.source, str) else self.source

    @functools.cached_property
    def parameters(self) -> dict[str, Any]:
        """The function's named parameters, with their defaults."""
        parameters = inspect.signature(self.function).parameters.values() if self.function else ()
        return {p.name: p.default for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}

    @functools.cached_property
    def options(self) -> dict[str, Any]:
        """What a caller may set, with the defaults."""
        supplied = _PROBLEM
        if self.own:
            from jaxmatch.estimators import PROBLEM, roles

            supplied = (*PROBLEM, *(name for role, name in roles(self.function).items() if role != "A"))
        keywords = {name: default for name, default in self.parameters.items() if name not in supplied}
        return {"rounding": "scipy", **keywords, **self.alternation} if self.own or self.relaxation else keywords

    @functools.cached_property
    def alternation(self) -> dict[str, Any]:
        """The options of Algorithm 2 around a solver, with the defaults. A solver may have a `keep` of its own."""
        if not self.relaxation:
            return {}
        defaults = {name: z for name, z in _ALTERNATION.items() if name != "keep" or name not in self.parameters}
        # Under a random order the noise seems as large as the series, and on a long one `sinkhorn` never recovers.
        return defaults | {"start": "assignment"} if self.is_sinkhorn else defaults

    @property
    def is_sinkhorn(self) -> bool:
        """Whether it is `sinkhorn`, by name, as a function or inside a `functools.partial`."""
        return getattr(self.function, "func", self.function) is METHODS["sinkhorn"].function

    @property
    def is_built_in(self) -> bool:
        """Whether the options are this package's, as they are for a `functools.partial` of one of its functions."""
        return not self.own or str(getattr(self.function.func, "__module__", "")).startswith("jaxmatch.")

    @property
    def takes_times(self) -> bool:
        return self.can_use("times")

    def can_use(self, name: str) -> bool:
        """Whether it can be told the `times`, `known`, `max_delay` or `shuffle` of `match`."""
        return self.source is None or (not self.own and name in self.parameters)

    def check_lags(self, shape: tuple[int, ...]) -> None:
        """Refuses a system matrix of this shape if it has more lags than the method's model."""
        if self.first_order and len(shape) == 3 and shape[0] > 1:
            raise ValueError(
                f"{self.name!r} needs a first-order model, but A has {shape[0]} lags (shape {shape}); "
                "leave A out (known_A=False in a sweep), or use a relaxation such as 'birkhoff'"
            )

    def can_take(self, T: int, d: int) -> bool:
        return self.max_T >= T and d <= self.max_d and T * d <= self.max_cells

    def check_size(self, T: int, d: int) -> None:
        if not self.can_take(T, d):
            able = [name for name in ("auto", "assignment") if METHODS[name].can_take(T, d)]
            advice = f"use method {' or '.join(map(repr, able))}" if able else "no method can, so split the series"
            if self is IN_ANY_FRAME:
                advice = "find the map on a shorter stretch or fewer columns, and apply it"
            elif WITH_SHORT_DELAYS.can_take(T, d) and "auto" not in able:
                advice += f"; if rows are only late, use 'auto' with a max_delay of {LONGEST_SHORT_DELAY} or less"
            raise ValueError(
                f"{describe_size(T, d)} are too many for {self.name!r}{self.job}, whose limits are "
                f"{self.max_T:,} rows, {self.max_d:,} columns and {self.max_cells:,} cells; {advice}"
            )


_flexible = functools.partial(Method, relaxation=False, flexible=True)
_inferring = functools.partial(_flexible, has_confidence=True, first_order=True)
METHODS = {
    method.name: method
    for method in (
        _inferring("auto", None, 100_000),
        _inferring("learned", "jaxmatch.engine.learned:learned_matching", 2000, 50, 20_000),
        _inferring("posterior", "jaxmatch.engine.posterior:posterior_matching", 2000, 200, 100_000),
        _flexible("assignment", "jaxmatch.assignment:linear_assignment", 200_000, 10_000, 20_000_000),
        Method("mle", "jaxmatch.mle:maximum_likelihood", 300, 200, 15_000, relaxation=False, first_order=True),
        Method("sinkhorn", "jaxmatch.relax._sinkhorn:sinkhorn", 1000, 200, 25_000, first_order=True),
        Method("hyperplane", "jaxmatch.relax._hyperplane:hyperplane"),
        Method("simplex", "jaxmatch.relax._simplex:simplex"),
        Method("birkhoff", "jaxmatch.relax._birkhoff:birkhoff"),
        Method("frank_wolfe", "jaxmatch.relax._frank_wolfe:frank_wolfe", 2000, 200, 400_000),
        Method("admm", "jaxmatch.relax._admm:admm", 2000, 200, 400_000),
        Method("lbfgs", "jaxmatch.relax._lbfgs:lbfgs", 2000, 200, 400_000),
    )
}


# The limits of `auto` for two special jobs.
LONGEST_SHORT_DELAY = 64
WITH_SHORT_DELAYS = dataclasses.replace(METHODS["auto"], job=" with max_delay", max_T=1_000_000, max_cells=6_000_000)
IN_ANY_FRAME = dataclasses.replace(METHODS["auto"], job=" in an unknown frame", max_T=3000, max_d=10, max_cells=30_000)


def size_limit(method: Method, max_delay: int | None, same_frame: bool) -> Method:
    """The method, with the limits that hold for this job."""
    if method.source is not None:
        return method
    late = max_delay is not None and max_delay <= LONGEST_SHORT_DELAY
    return IN_ANY_FRAME if not same_frame else WITH_SHORT_DELAYS if late else method


def find_method(method: str | Callable[..., Any]) -> Method:
    """The method of that name or function, which may be the caller's own."""
    if callable(method):
        from jaxmatch.estimators import roles

        name = getattr(getattr(method, "func", method), "__name__", type(method).__name__)
        for known in METHODS.values():
            if str(known.source).endswith(f":{name}") and known.function is method:
                return dataclasses.replace(known, name=name)
        takes_A = "A" in roles(method)
        # A partial can be hashed, whatever it holds.
        return Method(name, functools.partial(method), relaxation=takes_A, flexible=not takes_A, own=True)
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}, or pass a function")
    return METHODS[method]


def describe_size(T: int, d: int) -> str:
    """For a refusal. A file is refused by its rows before its columns are known, and then d is 1."""
    return f"{T:,} rows of {d:,} columns" if d > 1 else f"{T:,} rows"
