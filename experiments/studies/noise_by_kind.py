"""Recovery against sigma for the three kinds of A, from assignment up to the ceiling."""

import jax
import pandas as pd

import jaxmatch as jm
from experiments.curves import LONG
from experiments.output import Output, Settings, new_figure, summarise
from experiments.yardsticks import ceiling
from jaxmatch.model import KINDS

THETA, SIGMAS, TRIALS = 0.9, [0.25, 0.5, 0.75, 1.0, 1.5, 2.0], 40
RELAXATIONS = ["hyperplane", "simplex", "birkhoff", "frank_wolfe", "admm", "lbfgs"]


def run(settings: Settings) -> Output:
    figure, (axes,) = new_figure(1, 3, sharey=True)
    grid = {**LONG, "theta": THETA, "sigma": SIGMAS, "kind": KINDS, "seeds": TRIALS}
    known = settings.sweep(methods=["assignment", *RELAXATIONS, "mle", "posterior"], **grid)
    best = known[known["method"].isin(RELAXATIONS)].groupby("method")["recovery"].mean().idxmax()
    labels = {
        "assignment": "assignment",
        best: f"{best} (the best relaxation)",
        "mle": "mle (A given)",
        "posterior": "posterior (A and σ given)",
    }
    blind = settings.sweep(methods=["auto"], known_A=False, known_sigma=False, **grid)
    trials = pd.concat([known.assign(method=known["method"].map(labels)), blind.assign(method="auto (nothing given)")])
    tops = pd.concat(_ceiling(settings, kind, sigma) for kind in KINDS for sigma in trials["sigma"].unique())

    for ax, kind in zip(axes, KINDS, strict=True):
        jm.plot_recovery(trials[trials["kind"] == kind], ax=ax).legend().remove()
        top = tops[tops["kind"] == kind].groupby("sigma")["recovery"].mean()
        ax.plot(top, ":", color="grey", linewidth=2, label="ceiling (a yardstick that sees the truth)")
        ax.set_title(f"{kind} A, θ = {THETA}")
        ax.label_outer()
    figure.set_size_inches(8.7, 3.4)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return Output(summarise(pd.concat([trials, tops]), ["kind", "method", "sigma"]), figure)


def _ceiling(settings: Settings, kind: str, sigma: float) -> pd.DataFrame:
    instances = settings.instances(TRIALS, LONG["d"], LONG["T"], THETA, sigma, kind)
    A, data = jax.tree.map(lambda *each: jax.numpy.stack(each), *instances)
    recovery = jax.vmap(ceiling, (0, 0, 0, None))(jax.random.split(jax.random.key(0), len(A)), A, data, sigma)
    trials = pd.DataFrame({"recovery": recovery.tolist(), "seed": range(len(A))})
    return trials.assign(kind=kind, sigma=sigma, method="ceiling", status="ok")
