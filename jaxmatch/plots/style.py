"""What all plots share: colours, symbols, legends and axes."""

from matplotlib.axes import Axes

from jaxmatch.host.methods import METHODS

STYLES = {name: method.style for name, method in METHODS.items()}
OTHER_COLOURS = ("#661100", "#777777", "#EE7733", "#0077BB")
# For the values of a parameter. The first three are Paul Tol's high-contrast scheme, which also survives grey print.
VALUE_COLOURS = ("#004488", "#BB5566", "#DDAA33", "#009988", "#222222", "#33BBEE", "#AA4499")
SYMBOLS = {"sigma": "σ", "theta": "θ", "gamma": "γ", "rho": "ρ"}


def add_legend(ax: Axes) -> None:
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        # pyplot picks a backend, which code that brings its own axes does not need.
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return ax
