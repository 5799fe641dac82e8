"""The figure that ranks events by their difference in risk from control."""

from collections.abc import Sequence

from hobit.documents.charts import Point
from hobit.documents.drawing import LEADING, Drawing
from reports.documents.blocks import Picture
from reports.documents.figures.canvas import (
    AXIS,
    LINE,
    ROW,
    WIDTH,
    Key,
    Plot,
    Scale,
    add_legend,
    columns,
    label_room,
    padded_range,
    row_batches,
    row_scale,
)
from reports.documents.figures.general import Interval, draw_intervals
from reports.documents.figures.palette import BLACK, FAINT, INK, PALE, WHITE

# An event's label, the group's percentage, control's, and their difference in percentage points.
RankedRow = tuple[str, float, float, Interval]


def ranked_differences(rows: Sequence[RankedRow], group_name: str, control_name: str) -> Picture:
    """Draw each event's two percentages on the left, and their difference on the right."""
    left = label_room([label for label, *_ in rows], 0.38 * WIDTH)
    risks_span, differences_span = columns(2, left, gap=20)
    _, highest = padded_range([percent for _, *percents, _ in rows for percent in percents], low=0)
    risk_scale = Scale(0, min(highest, 100), *risks_span)
    ends = [end for *_, difference in rows for end in difference]
    difference_scale = Scale(*padded_range([0, *ends]), *differences_span)

    picture = []
    for numbers in row_batches(len(rows)):
        shown = [rows[number] for number in numbers]
        top = 5 + LEADING
        drawing = Drawing(WIDTH, top + ROW * len(shown) + AXIS + LINE)
        y = row_scale(len(shown), top)
        for row in range(len(shown)):
            drawing.line([(left, y(row)), (difference_scale.end, y(row))], FAINT, 0.4)
        _draw_risks(Plot(drawing, risk_scale, y), shown)
        _draw_differences(Plot(drawing, difference_scale, y), shown)
        add_legend(drawing, [Key(group_name, _group_mark), Key(control_name, _control_mark)], left)
        picture.append(drawing)
    return picture


def _draw_risks(plot: Plot, rows: Sequence[RankedRow]) -> None:
    plot.title(["Subjects with the event"])
    plot.row_labels([label for label, *_ in rows])
    plot.x_axis(plot.x.ticks(20), "%", has_grid=True)
    for row, (_, percent, control_percent, _) in enumerate(rows):
        plot.line([(percent, row), (control_percent, row)], PALE, 1.2)
        # The dot fits inside the diamond, so both show when the percentages are equal.
        _control_mark(plot.drawing, plot.at(control_percent, row))
        _group_mark(plot.drawing, plot.at(percent, row))


def _draw_differences(plot: Plot, rows: Sequence[RankedRow]) -> None:
    plot.title(["Risk difference (95% CI)"])
    plot.x_axis(plot.x.ticks(20), "Percentage points", has_grid=True)
    plot.vertical(0, dashes=())
    draw_intervals(plot, [difference for *_, difference in rows])


def _group_mark(drawing: Drawing, center: Point) -> None:
    drawing.dot(center, 2.1, INK)


def _control_mark(drawing: Drawing, center: Point) -> None:
    x, y = center
    drawing.polygon([(x - 4, y), (x, y - 4), (x + 4, y), (x, y + 4)], WHITE, BLACK, 0.7)
