"""The pictures that commands save."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jaxmatch.files import atomic_write
from jaxmatch.plots import plot_audit, plot_restored
from jaxmatch.tasks.audit import Audit

_MOST_COLUMNS = 4


def save_before_and_after(x: np.ndarray, y: np.ndarray, order: np.ndarray, names: list[str], path: Path) -> None:
    names = names[:_MOST_COLUMNS]
    figure = Figure(figsize=(11, 0.8 + 1.7 * len(names)), layout="constrained")
    axes = figure.subplots(len(names), 2, sharex=True, sharey="row", squeeze=False)
    for column, name in enumerate(names):
        for ax, shown, title in zip(axes[column], (None, order), ("Before", "After"), strict=True):
            plot_restored(x, y, shown, column=column, ax=ax).set_ylabel(name, parse_math=False)
            ax.label_outer()
            ax.legend().remove()
            if column == 0:
                ax.set_title(title, loc="left")
                ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    _save(figure, path)


def save_audit(audit: Audit, path: Path) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    plot_audit(audit, ax=figure.subplots())
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=130)
