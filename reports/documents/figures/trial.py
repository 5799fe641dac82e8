"""Figures with one use each: accrual, the flow of subjects, survival, the boundaries, the dose response."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from adaptive.engine.inputs import Floats
from hobit.documents.charts import Point
from hobit.documents.drawing import LEADING, Drawing
from hobit.documents.lettering import shorten, width_of, wrap
from reports.documents.blocks import Picture
from reports.documents.figures.canvas import (
    AXIS,
    DASHED,
    DOTTED,
    LEFT_MARGIN,
    LINE,
    POINTS_PER_INCH,
    RIGHT_MARGIN,
    WIDTH,
    Key,
    Plot,
    Scale,
    add_legend,
    columns,
    in_batches,
    padded_range,
    stroke,
    swatch,
    title_lines,
)
from reports.documents.figures.dates import date_ticks
from reports.documents.figures.general import Interval
from reports.documents.figures.palette import BLACK, FAINT, GRAY, INK, PALE, WHITE

TimeSeries = Sequence[tuple[datetime, float]]

BRANCHES_ACROSS = 8
BOX_PADDING = 3
# The top of a plot that has no title. It leaves room for half of a tick's label.
TOP = 6


@dataclass(frozen=True, eq=False)
class Curve:
    """A survival curve with its interval: percentages for each day from 0, while anyone was followed."""

    middle: Floats
    low: Floats
    high: Floats


def _one_plot(x_range: Point, y_range: Point, height: float, room_below: float) -> Plot:
    """Return a plot as wide as the page."""
    x = Scale(*x_range, LEFT_MARGIN, WIDTH - RIGHT_MARGIN)
    return Plot(Drawing(WIDTH, height), x, Scale(*y_range, height - room_below, TOP))


def accrual(
    steps: TimeSeries, plan: TimeSeries, forecast: Sequence[tuple[datetime, Interval]], height: float
) -> Picture:
    """Draw the subjects enrolled over time, against the plan and any forecast. `height` is in inches."""
    points = [*steps, *plan, *[(time, high) for time, (_, _, high) in forecast]]
    first = min(time for time, _ in points)
    last = max(time for time, _ in points)
    counts = padded_range([count for _, count in points], low=0)
    plot = _one_plot((first.timestamp(), last.timestamp()), counts, height * POINTS_PER_INCH - LINE, AXIS)
    plot.y_axis(plot.y.ticks(18, are_whole=True), "Subjects", has_grid=True)
    plot.x_axis(date_ticks(first, last))
    keys = [Key("Enrolled", stroke(INK, 1.8)), Key("Plan", stroke(GRAY, 1, DASHED))]
    if forecast:
        lows = [(time.timestamp(), low) for time, (_, low, _) in forecast]
        highs = [(time.timestamp(), high) for time, (_, _, high) in forecast]
        plot.band(lows, highs)
        plot.line([(time.timestamp(), middle) for time, (middle, _, _) in forecast], INK, 1.4, DOTTED)
        keys += [Key("Forecast", stroke(INK, 1.4, DOTTED)), Key("Its 90% range", swatch(FAINT))]
    plot.line([(time.timestamp(), count) for time, count in plan], GRAY, 1, DASHED)
    plot.line([(time.timestamp(), count) for time, count in steps], INK, 1.8)
    add_legend(plot.drawing, keys, LEFT_MARGIN)
    return [plot.drawing]


def flow(screened: str, excluded: str, randomized: str, branches: Sequence[str]) -> Picture:
    """Draw the CONSORT diagram, with a box for each text."""
    middle = WIDTH / 2
    trunk = Drawing(WIDTH, 88)
    trunk.line([(middle, 10), (middle, trunk.height)], GRAY, 0.8)
    trunk.line([(middle, 42), (0.75 * WIDTH, 42)], GRAY, 0.8)
    _text_box(trunk, screened, (middle, 2), 130)
    _text_box(trunk, excluded, (0.75 * WIDTH, 29), 130)
    _text_box(trunk, randomized, (middle, 64), 130)

    picture = [trunk]
    pitch = WIDTH / min(len(branches), BRANCHES_ACROSS)
    rows = list(in_batches(branches, BRANCHES_ACROSS))
    for number, texts in enumerate(rows, start=1):
        drawing = Drawing(WIDTH, 0)
        centers = [(index + 0.5) * pitch for index in range(len(texts))]
        drawing.line([(centers[0], 0.4), (max(centers[-1], middle), 0.4)], GRAY, 0.8)
        for x, text in zip(centers, texts, strict=True):
            drawing.line([(x, 0), (x, 10)], GRAY, 0.8)
            bottom = _text_box(drawing, text, (x, 10), min(pitch - 3, 130))
            drawing.height = max(drawing.height, bottom + 6)
        if number < len(rows):
            # On to the next row, between the two boxes in the middle.
            drawing.line([(middle, 0), (middle, drawing.height)], GRAY, 0.8)
        picture.append(drawing)
    return picture


def _text_box(drawing: Drawing, text: str, top_middle: Point, width: float) -> float:
    """Draw the text in a frame, and return the y of the frame's bottom."""
    x, top = top_middle
    lines = wrap(text, width - 2)
    bottom = top + LEADING * len(lines) + 2 * BOX_PADDING
    drawing.box((x - width / 2, top), (x + width / 2, bottom), WHITE, INK)
    for index, line in enumerate(lines):
        drawing.text(line, (x, top + BOX_PADDING + LEADING * (index + 0.5)), "middle")
    return bottom


def survival(
    curves: Mapping[str, Curve], at_risk: Mapping[str, Mapping[int, int]], control: Curve | None
) -> Picture:
    """Draw a panel for each group's curve, with its numbers at risk under the days."""
    spans = columns(min(4, len(curves)), LEFT_MARGIN + 4, gap=18)
    top = 7 + LEADING
    bottom = top + (70 if len(curves) > len(spans) else 105)
    picture = []
    for names in in_batches(list(curves), len(spans)):
        drawing = Drawing(WIDTH, bottom + AXIS + LINE)
        drawing.text("Day", (0, bottom + 9))
        drawing.text("At risk", (0, bottom + 9 + LEADING))
        for name, (left, right) in zip(names, spans, strict=False):
            plot = Plot(drawing, Scale(0, max(at_risk[name]), left, right), Scale(0, 100, bottom, top))
            _draw_curve(plot, curves[name], control)
            plot.title(title_lines(name, right - left, at_most=1))
            if name == names[0]:
                plot.y_axis(plot.y.ticks(14), "Alive, %")
            else:
                plot.y_axis(dict.fromkeys(plot.y.ticks(14), ""))
            plot.x_axis({day: str(day) for day in at_risk[name]})
            plot.x_labels({day: str(count) for day, count in at_risk[name].items()}, bottom + 9 + LEADING)
        picture.append(drawing)
    return picture


def _draw_curve(plot: Plot, curve: Curve, control: Curve | None) -> None:
    plot.band(_steps(curve.low), _steps(curve.high))
    if control is not None and curve is not control:
        plot.line(_steps(control.middle), GRAY, 0.8, DASHED)
    plot.line(_steps(curve.middle), INK, 1.5)


def _steps(by_day: Floats) -> list[Point]:
    """Return the corners of a curve that holds each day's value until the next day."""
    values = by_day.tolist()
    if not values:
        return []
    corners: list[Point] = [(0, values[0])]
    for day in range(1, len(values)):
        if values[day] != values[day - 1]:
            corners += [(day, values[day - 1]), (day, values[day])]
    return [*corners, (len(values) - 1, values[-1])]


class InterimPoint(NamedTuple):
    """Where one interim's best arm stood."""

    enrolled: int
    p_better: float
    arm_name: str


def boundaries(path: Sequence[InterimPoint], design: Mapping[str, Any], max_subjects: int) -> Picture:
    """Draw each interim's best arm between the shaded regions of early success and futility."""
    end = max(max_subjects, path[-1].enrolled)
    plot = _one_plot((0, end), (0, 1), 155, AXIS + LINE)
    drawing = plot.drawing
    keys = []
    regions = (("early_success", "Early success", 1, PALE), ("futility", "Futility", 0, FAINT))
    for name, label, edge, color in regions:
        start = design[f"{name}_from"]
        level = design[f"{name}_p_better"]
        if start < end:
            drawing.box(plot.at(start, level), plot.at(end, edge), color)
            plot.line([(start, level), (end, level)], BLACK, 0.8, DASHED)
            keys.append(Key(label, swatch(color)))
    plot.y_axis(plot.y.ticks(20), "P(best arm beats control)")
    plot.x_axis(plot.x.ticks(40, are_whole=True), "Subjects enrolled")
    plot.line([(point.enrolled, point.p_better) for point in path], INK, 1.2)
    last_named_x = math.inf
    # From the latest back, so that it keeps its name if the interims crowd each other.
    for point in reversed(path):
        x, y = plot.at(point.enrolled, point.p_better)
        drawing.dot((x, y), 2.3, INK)
        if last_named_x - x < LEADING:
            continue
        last_named_x = x
        name = shorten(point.arm_name, 60)
        # A name is turned upright, because interims can stand closer together than it is wide.
        is_upright = len(name) > 1
        distance = 5 + (width_of(name) if is_upright else LEADING) / 2
        middle = y + distance if point.p_better > 0.5 else y - distance
        if is_upright:
            # Or a boundary would strike through it.
            half = width_of(name) / 2
            drawing.box((x - LEADING / 2, middle - half), (x + LEADING / 2, middle + half), WHITE)
        drawing.text(name, (x, middle), "middle", is_upright=is_upright)
    add_legend(drawing, keys, LEFT_MARGIN)
    return [drawing]


class DosePoint(NamedTuple):
    """One arm's rates of favorable outcome, in percent."""

    name: str
    dose: float
    modeled: Interval
    observed: float | None


def dose_response(arms: Sequence[DosePoint]) -> Picture:
    """Draw the modeled and observed rates against dose. The arms are in the order of dose, control first."""
    names = [f"{shorten(arm.name, 80)} ({arm.dose:g})" for arm in arms]
    room_below = max(map(width_of, names)) + 8
    plot = _one_plot(padded_range(arm.dose for arm in arms), (0, 100), 150 + room_below, room_below)
    drawing = plot.drawing
    middles = [(arm.dose, arm.modeled[0]) for arm in arms]
    plot.band([(arm.dose, arm.modeled[1]) for arm in arms], [(arm.dose, arm.modeled[2]) for arm in arms])
    _, control_rate = middles[0]
    plot.line([(plot.x.low, control_rate), (plot.x.high, control_rate)], PALE, 0.8)
    plot.line(middles, INK, 1.2)
    plot.y_axis(plot.y.ticks(20), "Favorable outcome, %")
    plot.x_axis({arm.dose: "" for arm in arms})
    drawing.text("Arm (dose)", (0, drawing.height - LINE / 2))

    name_x = 0.0
    for arm, name, middle in zip(arms, names, middles, strict=True):
        drawing.dot(plot.at(*middle), 2.3, INK)
        if arm.observed is not None:
            _cross(drawing, plot.at(arm.dose, arm.observed))
        # The names of close doses are moved apart.
        name_x = max(plot.x(arm.dose), name_x + LEADING)
        drawing.text(name, (name_x, plot.y.start + 6), "end", is_upright=True)
    keys = [Key("Model", stroke(INK, 1.2)), Key("Its 95% interval", swatch(FAINT)), Key("Observed", _cross)]
    add_legend(drawing, keys, LEFT_MARGIN)
    return [drawing]


def _cross(drawing: Drawing, center: Point) -> None:
    x, y = center
    drawing.line([(x - 3, y - 3), (x + 3, y + 3)], BLACK, 1)
    drawing.line([(x - 3, y + 3), (x + 3, y - 3)], BLACK, 1)
