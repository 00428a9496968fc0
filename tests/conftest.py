import gc
import os
import subprocess
import sys
import tempfile

import jax
import matplotlib
import pytest
from hypothesis import settings

from jaxmatch.host.machine import keep_compiled_programs, usable_cores

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
# Much of the suite's time is compiling small programs that run once, so LLVM's costliest passes do not pay.
QUICK_COMPILING = (
    "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=2 "
    "--xla_backend_extra_options=xla_cpu_optimize_for_size,xla_cpu_disable_loop_unrolling,"
    "xla_cpu_disable_slp_vectorizer,-vectorize-loops=false,-fast-isel,-enable-misched=false,-disable-lsr,-disable-cgp"
)
LONGEST_FILES = {f"test_{name}.py" for name in ("auto", "contract", "devices", "docs", "experiments", "recordings")}


def pytest_configure(config):
    """Workers and the commands under test inherit the environment, so they share one cache, and not the user's."""
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(cache.cleanup)
        # A folder that is named has no size limit, for which JAX would read all of it after each compilation.
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        # The workers fill the cores already, and idle BLAS threads spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # XLA aborts on a flag that it no longer knows, and newer versions lack the first.
        probe = [sys.executable, "-c", "import jax; jax.numpy.ones(1) + 1"]
        for flags in (f"--xla_cpu_use_fusion_emitters=false {QUICK_COMPILING}", QUICK_COMPILING):
            quick = {"XLA_FLAGS": f"{flags} {os.environ.get('XLA_FLAGS', '')}"}
            if subprocess.run(probe, env=os.environ | quick, capture_output=True).returncode == 0:
                os.environ.update(quick)
                break
    # Tracing makes millions of objects that live long, and the collector would walk them again and again.
    gc.set_threshold(100_000)
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    keep_compiled_programs()
    jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_collection_modifyitems(items):
    """A long file that started last would leave the other workers idle."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, as some tests wait for other processes."""
    return usable_cores() + 1


@pytest.fixture(autouse=True, scope="module")
def survivors_frozen():
    """What outlives a file is mostly JAX's traces, which later collections, and the one at exit, need not walk."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
