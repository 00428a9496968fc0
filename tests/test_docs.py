"""The documentation's examples run, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "paper_figures/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def run_commands(page, folder):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [[sys.executable, "-m", *shlex.split(line, comments=True)] for line in lines]
    return [
        subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout for command in commands
    ]


def test_the_readme_example_beats_assignment(capsys):
    exec(blocks("README.md", "python")[0], {})
    ours, theirs = map(float, re.findall(r"\d\.\d+", capsys.readouterr().out)[:2])
    assert ours > 0.9 > theirs


def test_the_demo(tmp_path):
    out = subprocess.check_output([sys.executable, "-m", "jaxmatch", "demo"], cwd=tmp_path, text=True)
    assignment, auto = map(float, re.findall(r"recovery (\d\.\d+)", out))
    assert auto > 0.75 > 2 * assignment
    assert (tmp_path / "jaxmatch-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_how_to_on_restoring(tmp_path, monkeypatch):
    run_commands("docs/restore.md", tmp_path)
    truth = pd.read_csv(tmp_path / "weather/newark.csv")
    for name in ("restored.csv", "on-time.csv"):
        assert (pd.read_csv(tmp_path / name)[list(truth)][:300] == truth).all(axis=1).mean() > 0.75
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("docs/restore.md", "python")), names)
    assert len(names["restored"]) == 300


@pytest.mark.slow
def test_the_how_to_on_auditing(tmp_path):
    outputs = run_commands("docs/audit.md", tmp_path)
    assert "no proof of privacy" in outputs[1]
    assert '"chance_exact"' in outputs[2]
    assert (tmp_path / "jaxmatch-audit.png").exists()


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(ROOT / "docs/tutorial.ipynb", 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4
    study = next(output["data"]["text/html"] for output in outputs if "text/html" in output.get("data", {}))
    adam, birkhoff, robust, simplex = np.array(re.findall(r"<td>(.*?)</td>", study), float).reshape(4, 4, 2)[..., 0].T
    assert np.min([adam, birkhoff, simplex]) > 0 > robust[:2].mean()
    theirs, ours = map(float, re.findall(r"\d\.\d*", outputs[-1]["text"]))
    assert ours > 0.97 > theirs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
