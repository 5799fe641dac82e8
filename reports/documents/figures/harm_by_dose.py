"""The figure of each kind of harm against dose."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reports.documents.figures.canvas import GRAY, INK, as_svg_url, fit_label, panels
from reports.documents.figures.general import Interval

PANELS_ACROSS = 3
PANEL_INCHES = 1.55


@as_svg_url
def harm_by_dose(doses: Sequence[float], by_harm: Mapping[str, Sequence[Interval]]) -> Figure:
    """Draw a panel for each harm, with a percentage and its interval at each dose, the lowest first."""
    figure, grid = panels(len(by_harm), PANELS_ACROSS, PANEL_INCHES, sharey=True)
    for axes, (harm, intervals) in zip(grid, by_harm.items(), strict=True):
        middles, lows, highs = np.array(intervals).T
        axes.axhline(middles[0], color=GRAY, linewidth=0.7, linestyle="--")
        axes.vlines(doses, lows, highs, color=GRAY, linewidth=0.9)
        axes.plot(doses, middles, "o", color=INK, markersize=3.5, clip_on=False, in_layout=False)
        axes.set(title=fit_label(harm, 32, lines=2), ylim=(0, 100), yticks=(0, 50, 100))
        axes.xaxis.set_major_locator(MaxNLocator(5))
    figure.supxlabel("Dose", fontsize=8)
    figure.supylabel("Subjects, %", fontsize=8)
    return figure
