import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
# These reach `jaxmatch.posterior`, which still promotes ranks.
PROMOTE_RANKS = ("cli", "experiments", "files", "host", "noise", "posterior", "tasks", "test_docs")


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Commands under test must not write to the user's cache."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True, scope="module")
def no_rank_promotion(request):
    """Set for the whole process, so that threads see it too."""
    lenient = request.path.relative_to(Path(__file__).parent).as_posix().startswith(PROMOTE_RANKS)
    jax.config.update("jax_numpy_rank_promotion", "allow" if lenient else "raise")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
