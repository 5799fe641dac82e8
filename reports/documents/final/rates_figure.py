"""The figure that sets several fits' modeled rates side by side."""

from collections.abc import Iterator

from reports.documents.blocks import Figure
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.final.fits import Fit
from reports.documents.sections import outcomes


def rates_figure(breakdown: Breakdown, fits: dict[str, Fit], title: str) -> Iterator[Figure]:
    """Yield a figure with a panel for each fit that has a result, unless none has."""
    panels = {}
    for name, fit in fits.items():
        if fit.result:
            panels[name] = outcomes.rate_intervals(breakdown, fit.result)
    if panels:
        names = [group.name for group in breakdown.arms]
        picture = general.intervals(panels, names, "Favorable outcome, %", across=2, limits=(0, 100))
        yield Figure(picture, "The posterior mean and 95% credible interval.", title)
