import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxmatch as jm

ROOT = Path(__file__).parent.parent


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()


def test_the_core_never_imports_the_host():
    core = [
        path
        for path in (ROOT / "jaxmatch").rglob("*.py")
        if not {"host", "__main__.py"} & set(path.relative_to(ROOT).parts)
    ]
    imports = [
        f"{path.name}: {ast.unparse(node)}"
        for path in core
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert len(imports) > 50
    assert [line for line in imports if re.search(r"\b(host|pandas|matplotlib)\b", line)] == []


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import sys, jax
from jax._src import xla_bridge
before = dict(jax.config.values)
import jaxmatch as jm
jm.match, jm.alternate, jm.posterior_matching
print({"pandas", "matplotlib"} & set(sys.modules))
from jaxmatch import *
print(all(jax.config.values[name] == value for name, value in before.items()), xla_bridge.backends_are_initialized())
"""
    assert python(code).split() == ["set()", "True", "False"]


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from jaxmatch.host.cli import main; main(['--help']); print({'jax', 'numpy'} & set(sys.modules))"
    )
    assert python(code).endswith("set()")


@pytest.mark.parametrize("name", jm.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(jm, name).__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
