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
# Most of the suite's time is compiling.
QUICK_COMPILING = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"


def pytest_configure(config):
    """Workers and the commands under test inherit the environment, so they share one cache, and not the user's."""
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(cache.cleanup)
        os.environ["XDG_CACHE_HOME"] = cache.name
        quick = {"XLA_FLAGS": f"{QUICK_COMPILING} {os.environ.get('XLA_FLAGS', '')}"}
        # XLA aborts on a flag that it no longer knows.
        probe = [sys.executable, "-c", "import jax; jax.numpy.ones(1) + 1"]
        if subprocess.run(probe, env=os.environ | quick, capture_output=True).returncode == 0:
            os.environ.update(quick)
    keep_compiled_programs()
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, as some tests wait for other processes."""
    return usable_cores() + 1


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
