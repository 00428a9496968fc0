"""Keeps traced programs on disk. JAX's own cache skips compiling, but each process would still trace and lower."""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

_folder: Path | None = None
_PACKAGE = Path(__file__).parent.parent


def keep_in(folder: Path) -> None:
    """Switches this on. The files are named as JAX names its own, so in its cache they count towards its limit."""
    global _folder
    _folder = folder


def jit(function: Callable[..., Any], static: int, options: dict[str, Any] | None) -> Callable[..., Any]:
    """`jax.jit` for a function of the package whose first `static` arguments are functions of the package, or None."""
    plain = jax.jit(function, static_argnums=range(static), compiler_options=options)
    programs: dict[Any, tuple[Callable[..., Any], Any]] = {}
    lock = threading.Lock()

    def call(*args: Any) -> Any:
        if _folder is None:
            return plain(*args)
        leaves, tree = jax.tree.flatten(args[static:])
        signature = args[:static], tree, tuple(map(jax.typeof, leaves)), jax.enable_x64.value
        if signature not in programs:
            with lock:  # Or each thread would trace and compile it.
                if signature not in programs:
                    exported, results = _traced(_folder, function, signature)
                    programs[signature] = jax.jit(exported.call, compiler_options=options), results
        program, results = programs[signature]
        return jax.tree.unflatten(results, program(*leaves))

    return call


def _traced(folder: Path, function: Callable[..., Any], signature: tuple[Any, ...]) -> tuple[Any, Any]:
    """The exported function of the leaves, and the tree of its results: from the folder, or else saved to it."""
    static, tree, types, x64 = signature
    names = [each and f"{each.__module__}.{each.__qualname__}" for each in (function, *static)]
    identity = names, tree, types, x64, jax.__version__, jax.default_backend(), _source_digest()
    path = folder / f"trace-{hashlib.sha256(repr(identity).encode()).hexdigest()}-cache"
    with contextlib.suppress(Exception):  # A file that is missing or damaged is made again.
        serialised, results = pickle.loads(path.read_bytes())
        return jax.export.deserialize(serialised), results

    trees = []

    def of_leaves(*leaves: jax.Array) -> list[jax.Array]:
        flat, results = jax.tree.flatten(function(*static, *jax.tree.unflatten(tree, leaves)))
        trees.append(results)
        return flat

    shapes = (jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type) for each in types)
    exported = jax.export.export(jax.jit(of_leaves))(*shapes)
    serialised = exported.serialize()
    with contextlib.suppress(OSError):
        path.with_name(path.name.removesuffix("cache") + "atime").touch()
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            pickle.dump((serialised, trees[0]), file)
        os.replace(file.name, path)
    # The copy that was read back is the one that later runs will find in JAX's cache.
    return jax.export.deserialize(serialised), trees[0]


@functools.cache
def _source_digest() -> str:
    """Any edit to the package makes its traces stale."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))).hexdigest()
