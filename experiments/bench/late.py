"""Long series whose rows are a few places late, from Python and from files."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmatch as jm
from experiments.bench.limits import drifting_pair
from experiments.bench.timing import side_by_side


def late_packets(T: int, d: int = 4, max_delay: int = 8, suffix: str | None = None) -> dict[str, Any]:
    """One run with compiling. With a `suffix` it is the command's, reading and writing files of that kind."""
    x, aligned = drifting_pair(T, d, 0.5)
    y = aligned[np.argsort(np.arange(T) + np.random.default_rng(1).uniform(0, max_delay + 1, T))]
    if suffix is None:
        timed = side_by_side({"": lambda: y[jm.match(x, y, max_delay=max_delay).order]}, 0)[""]
        restored = timed.result
    else:
        with tempfile.TemporaryDirectory() as folder:
            names, paths = [f"c{n}" for n in range(d)], [Path(folder, name + suffix) for name in ("x", "y", "out")]
            for series, path in zip((x, y), paths, strict=False):
                getattr(pd.DataFrame(series, columns=names), f"to_{suffix[1:]}")(path, index=False)
            line = [sys.executable, "-m", "jaxmatch", "match", *paths[:2], "-o", paths[2], f"--max-delay={max_delay}"]
            timed = side_by_side(
                {"": lambda: subprocess.run(list(map(str, line)), check=True, capture_output=True)}, 0
            )[""]
            restored = getattr(pd, f"read_{suffix[1:]}")(paths[2])[names].to_numpy()[:T]
    return {"s": timed.seconds, "recovery": np.isclose(restored, aligned, rtol=1e-9).all(axis=1).mean()}
