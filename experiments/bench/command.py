"""The command line, timed as whole processes."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.bench.timing import side_by_side
from experiments.output import Settings


def command(rows: int, pair: Path | None) -> dict[str, Any]:
    """`jaxmatch match` from an empty cache, on the start of a real pair or else on a simulated one."""
    if pair:
        x, y = (pd.read_csv(pair / name, nrows=rows) for name in ("reference.csv", "other.csv"))
        y = y.drop(columns="time").iloc[np.random.default_rng(0).permutation(len(y))]
    else:
        ((_, data),) = Settings().instances(1, 5, rows, 0.9, 0.25)
        x, y = (pd.DataFrame(series, columns=list("abcde")) for series in (data.x, data.y))
    with tempfile.TemporaryDirectory() as folder:
        x.to_csv(Path(folder, "x.csv"), index=False)
        y.to_csv(Path(folder, "y.csv"), index=False)

        def run(*arguments: str) -> None:
            environment = os.environ | {"XDG_CACHE_HOME": folder}
            line = [sys.executable, "-m", "jaxmatch", *arguments]
            subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)

        timed = side_by_side({"match": lambda: run("match", "x.csv", "y.csv"), "help": lambda: run("--help")}, 5)
    first = timed["match"].seconds + timed["match"].compile_seconds
    return {"first s": first, "later s": timed["match"].seconds, "--help s": timed["help"].seconds}
