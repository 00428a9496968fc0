import os
import subprocess
import sys


def test_the_compilation_cache_is_limited_even_where_it_was_filled_without_a_limit(tmp_path):
    code = """
import jax
from jaxmatch.host import machine
machine._CACHE_BYTES = 100_000
machine.keep_compiled_programs()
jax.jit(lambda x: x + 1)(1)
"""
    old = tmp_path / "jaxmatch" / "jit_old-cache"
    old.parent.mkdir()
    old.write_bytes(bytes(100_000))
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, check=True)
    assert not old.exists()
    assert list(old.parent.glob("*-cache"))
