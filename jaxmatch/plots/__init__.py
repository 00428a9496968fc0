"""Plots on matplotlib axes. Each function takes `ax`, or makes one, and returns it."""

from jaxmatch.plots.series import plot_audit, plot_restored
from jaxmatch.plots.sweeps import plot_recovery, plot_soft_matching

__all__ = ["plot_audit", "plot_recovery", "plot_restored", "plot_soft_matching"]
