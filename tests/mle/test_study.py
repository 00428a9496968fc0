import numpy as np
import pandas as pd
import pytest

from experiments import exact_recovery
from experiments.exact_recovery import EXACT, Cell, half_levels
from experiments.output import Settings


@pytest.mark.parametrize("level", [0.05, 0.3, 2.0])
def test_the_half_level_is_the_median_of_the_trials_own_thresholds(monkeypatch, level):
    thresholds = level * np.exp(np.linspace(-1, 1, 200))

    def trials(settings, cell, sigma):
        return pd.DataFrame({name: sigma < thresholds * 1.5**rank for rank, name in enumerate(EXACT)})

    monkeypatch.setattr(exact_recovery, "trials", trials)
    for rank, row in enumerate(half_levels(Settings(), Cell("identity", 0.5))):
        assert row["sigma"] == pytest.approx(level * 1.5**rank, rel=0.01)
        # The median of n uniform draws on a range of 2 has a standard error of 1 / sqrt(n).
        assert np.log(row["high"] / row["low"]) == pytest.approx(2 * 1.96 / np.sqrt(200), rel=0.25)
