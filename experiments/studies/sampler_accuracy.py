"""The error of `posterior`'s marginals against the exact ones, and whether R-hat tells when it is large."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxmatch as jm
from experiments.output import Output, Settings
from experiments.yardsticks import exact_marginals
from jaxmatch.model import KINDS
from jaxmatch.sampling import split_r_hat

D, T, THETA, SIGMAS, TRIALS = 5, 17, 0.9, [0.6, 0.9, 1.2, 1.5, 1.8], 6
CHAINS, DRAWS = 20, [24, 1000]  # The defaults, and a long run.


def run(settings: Settings) -> Output:
    rows = []
    for kind, (level, sigma) in itertools.product(KINDS, enumerate(SIGMAS)):
        # Each noise level has seeds of its own, or the same few systems would be met again and again.
        seeds = range(level * TRIALS, (level + 1) * TRIALS)
        instances = settings.instances(seeds.stop, D, T, THETA, sigma, kind)[-TRIALS:]
        for seed, (A, (x, y, _)) in zip(seeds, instances, strict=False):
            exact, problem = exact_marginals(x, y, A, sigma), (x, y, jnp.asarray(A), sigma)
            for draws in DRAWS:
                found = jm.posterior_matching(jax.random.key(seed), *problem, chains=CHAINS, draws=draws)
                assert found.samples is not None
                error, r_hat = np.abs(found.P - exact).max(), split_r_hat(found.samples, found.order, CHAINS)
                rows.append((kind, sigma, seed, draws, float(error), float(r_hat)))
    return Output(pd.DataFrame(rows, columns=["kind", "sigma", "seed", "draws", "error", "r_hat"]))
