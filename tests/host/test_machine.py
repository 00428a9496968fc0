import subprocess
import sys

import pytest


@pytest.fixture(autouse=True)
def default_cache(monkeypatch, tmp_path):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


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
    subprocess.run([sys.executable, "-c", code], check=True)
    assert not old.exists()
    assert list(old.parent.glob("*-cache"))


def test_a_damaged_program_is_replaced_in_silence(tmp_path):
    code = """
import jax
from jaxmatch.host import machine
machine.keep_compiled_programs()
print(*(jax.jit(lambda x: x + step)(1) for step in (1, 2, 3)))
"""

    def run():
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("2 3 4\n", "")
        return {path: path.stat().st_mtime_ns for path in sorted(tmp_path.glob("*/*lambda*-cache"))}

    cut, zeroed, sound = first = run()
    cut.write_bytes(short := cut.read_bytes()[:100])
    zeroed.write_bytes(zeroed.read_bytes()[:50] + bytes(200) + zeroed.read_bytes()[250:])
    second = run()
    assert (len(cut.read_bytes()) > len(short), second[sound]) == (True, first[sound])
    assert bytes(200) not in zeroed.read_bytes()
    assert run() == second
