"""The documentation's examples run, its links lead somewhere, and the README's figures are those of the tables."""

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

from jaxmatch import cli
from jaxmatch.host.methods import METHODS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "paper_figures/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def run_commands(tmp_path, monkeypatch, capsys):
    """Gives what each command of a page prints. They run in this process, and so share what JAX has traced."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        program, *arguments = shlex.split(line, comments=True)
        assert (program, cli.main(arguments)) == ("jaxmatch", 0)
        return capsys.readouterr().out

    return lambda page: [run(line) for block in blocks(page, "sh") for line in block.splitlines()]


def table(name):
    return pd.read_csv(ROOT / f"paper_figures/{name}.csv")


def assert_the_readme_says(*claims):
    text = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    missing = [claim for claim in claims if claim not in text]
    assert not missing, "the README should say:\n" + "\n".join(missing)


def test_the_readmes_sweep_recovers_less_as_the_noise_grows_and_its_gradient_points_to_the_truth():
    names = {}
    exec("\n".join(blocks("README.md", "python")), names)
    low, middle, high = names["recovery"].mean(axis=1)
    assert low > 0.9 > middle > high > 0.1
    assert names["slope"](0.25) > 0 > names["slope"](1.0)


def test_the_readmes_figures_are_those_of_the_table_and_the_code():
    pairs, columns = table("real_pairs"), ["assignment", "auto", "confidence", "left_out"]
    assert_the_readme_says(
        *(
            "| {} | {} | {:.2f} | {:.2f} | {:.2f} | {:.2f} |".format(rows, len(each), *each[columns].mean())
            for rows, each in pairs.groupby("rows")
        ),
        f"{pairs['sure_right'].sum() / pairs['sure'].sum():.0%} of rows with a confidence of 0.9 or more were right",
        f"trusted {pairs['unrelated_trusted'].sum():.0f} of {pairs['unrelated_trusted'].count()} pairs",
        f"up to {METHODS['sinkhorn'].max_T:,} rows, and `auto` {METHODS['auto'].max_T:,}.",
    )


def test_each_real_pair_is_described_and_scored():
    described = re.findall(r"^\| `(\w+)`", (ROOT / "docs/data.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(described) == set(table("real_pairs")["pair"])


def test_the_demo(tmp_path):
    out = subprocess.check_output([sys.executable, "-m", "jaxmatch", "demo"], cwd=tmp_path, text=True)
    assignment, auto = map(float, re.findall(r"recovery (\d\.\d+)", out))
    assert auto > 0.75 > 2 * assignment
    assert (tmp_path / "jaxmatch-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_how_to_on_restoring(tmp_path, run_commands):
    run_commands("docs/restore.md")
    truth = pd.read_csv(tmp_path / "weather/newark.csv")
    for name in ("restored.csv", "on-time.csv"):
        assert (pd.read_csv(tmp_path / name)[list(truth)][:300] == truth).all(axis=1).mean() > 0.75
    names = {}
    exec("\n".join(blocks("docs/restore.md", "python")), names)
    assert len(names["restored"]) == 300


@pytest.mark.slow
def test_the_how_to_on_clocks(tmp_path, run_commands):
    said = run_commands("docs/sync.md")[1]
    assert re.search(r"The clock is 2 h \d+ min ahead.*At row 151 it jumps forward", said)
    fixed, truth = (pd.read_csv(tmp_path / name) for name in ("fixed.csv", "weather/newark.csv"))
    errors = pd.to_datetime(fixed["corrected_time"]).to_numpy() - pd.to_datetime(truth["time"][30:]).to_numpy()
    assert abs(errors).max() < pd.Timedelta(minutes=20)
    assert (tmp_path / "clock.png").exists()


@pytest.mark.slow
def test_the_how_to_on_auditing(tmp_path, run_commands):
    outputs = run_commands("docs/audit.md")
    assert "no proof of privacy" in outputs[1]
    assert '"chance_exact"' in outputs[2]
    assert (tmp_path / "jaxmatch-audit.png").exists()


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(ROOT / "docs/tutorial.ipynb", 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 5
    learned = next(output["text"] for output in outputs if output.get("text", "").startswith("sigma"))
    sigma, error, recovery = map(float, re.findall(r"\d\.\d+", learned))
    assert (sigma, error < 0.1, recovery > 0.85) == (pytest.approx(0.5, abs=0.08), True, True)
    study = next(output["data"]["text/html"] for output in outputs if "text/html" in output.get("data", {}))
    adam, birkhoff, robust, simplex = np.array(re.findall(r"<td>(.*?)</td>", study), float).reshape(4, 4, 2)[..., 0].T
    assert np.min([adam, birkhoff, simplex]) > 0 > robust[:2].mean()
    theirs, ours = map(float, re.findall(r"\d\.\d*", outputs[-1]["text"]))
    assert ours > 0.97 > theirs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
