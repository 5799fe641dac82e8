"""The figure of each kind of harm against dose."""

from collections.abc import Mapping, Sequence

from hobit.documents.drawing import LEADING, Drawing
from reports.documents.blocks import Picture
from reports.documents.figures.canvas import (
    AXIS,
    DASHED,
    LEFT_MARGIN,
    LINE,
    WIDTH,
    Plot,
    Scale,
    columns,
    in_batches,
    padded_range,
    title_lines,
)
from reports.documents.figures.general import Interval
from reports.documents.figures.palette import GRAY, INK

PANELS_ACROSS = 3
# In points. Above each plot is room for a title of two lines.
TOP = 9 + 2 * LEADING
BOTTOM = TOP + 64


def harm_by_dose(doses: Sequence[float], by_harm: Mapping[str, Sequence[Interval]]) -> Picture:
    """Draw a panel for each harm, with a percentage and its interval at each dose, the lowest first."""
    spans = columns(PANELS_ACROSS, LEFT_MARGIN, gap=18)
    lowest, highest = padded_range(doses)
    picture = []
    for harms in in_batches(list(by_harm), PANELS_ACROSS):
        drawing = Drawing(WIDTH, BOTTOM + AXIS + LINE)
        for harm, (left, right) in zip(harms, spans, strict=False):
            plot = Plot(drawing, Scale(lowest, highest, left, right), Scale(0, 100, BOTTOM, TOP))
            plot.title(title_lines(harm, right - left))
            plot.x_axis(plot.x.ticks(22), "Dose")
            if harm == harms[0]:
                plot.y_axis(plot.y.ticks(12), "Subjects, %")
            else:
                plot.y_axis(dict.fromkeys(plot.y.ticks(12), ""))
            _draw_intervals(plot, doses, by_harm[harm])
        picture.append(drawing)
    return picture


def _draw_intervals(plot: Plot, doses: Sequence[float], intervals: Sequence[Interval]) -> None:
    at_lowest_dose, _, _ = intervals[0]
    plot.line([(plot.x.low, at_lowest_dose), (plot.x.high, at_lowest_dose)], GRAY, 0.7, DASHED)
    for dose, (middle, low, high) in zip(doses, intervals, strict=True):
        plot.line([(dose, low), (dose, high)], GRAY, 0.9)
        plot.drawing.dot(plot.at(dose, middle), 2.1, INK)
