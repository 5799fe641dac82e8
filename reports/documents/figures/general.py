"""Figures that serve many sections."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from adaptive.engine.inputs import Floats
from hobit.documents.charts import Point
from hobit.documents.drawing import LEADING, Drawing
from hobit.documents.lettering import shorten, width_of
from reports.documents.blocks import Picture
from reports.documents.figures import palette
from reports.documents.figures.canvas import (
    AXIS,
    LEFT_MARGIN,
    LINE,
    RIGHT_MARGIN,
    ROW,
    WIDTH,
    Key,
    Plot,
    Scale,
    add_legend,
    columns,
    in_batches,
    label_room,
    padded_range,
    row_batches,
    row_scale,
    swatch,
    title_lines,
)
from reports.documents.figures.palette import GRAY, INK, PALE
from reports.documents.numbers import fixed

# The middle, the low end and the high end.
Interval = tuple[float, float, float]
# None leaves that end of a scale to the data.
Limits = tuple[float | None, float | None]

STACKED_ROW = 13
HISTOGRAM_BINS = 16
HISTOGRAM_HEIGHT = 56


def intervals(
    by_title: Mapping[str, Sequence[Interval | None]],
    labels: Sequence[str],
    unit: str,
    *,
    across: int = 3,
    limits: Limits = (0, None),
    references: Sequence[Sequence[float]] = (),
    same_scale: bool = True,
) -> Picture:
    """Draw a panel for each title, and in it a dot with its interval for each label.

    `references` has, for each panel, the values at which to draw a dashed line.
    """
    references_of = dict(zip(by_title, references or [()] * len(by_title), strict=True))
    values = {title: [*references_of[title], *_ends(by_row)] for title, by_row in by_title.items()}
    if same_scale:
        in_any_panel = [value for in_panel in values.values() for value in in_panel]
        values = dict.fromkeys(by_title, in_any_panel)
    left = label_room(labels, WIDTH / 2 if len(by_title) == 1 else WIDTH / 4)
    spans = columns(max(min(across, len(by_title)), 1), left, gap=18)

    picture = []
    for titles in in_batches(list(by_title), across):
        headings = [title_lines(title, spans[0][1] - spans[0][0] + 12, at_most=3) for title in titles]
        top = 5 + LEADING * max(map(len, headings))
        for rows in row_batches(len(labels)):
            drawing = Drawing(WIDTH, top + ROW * len(rows) + AXIS)
            for title, heading, span in zip(titles, headings, spans, strict=False):
                is_percentage = unit.endswith("%") or title.endswith("%")
                x = Scale(*_range(values[title], limits, is_percentage), *span)
                plot = Plot(drawing, x, row_scale(len(rows), top))
                plot.title(heading)
                if title == titles[0]:
                    plot.row_labels([labels[row] for row in rows])
                plot.x_axis(x.ticks(20 if len(spans) > 2 else 32), has_grid=True)
                for reference in references_of[title]:
                    plot.vertical(reference)
                draw_intervals(plot, [by_title[title][row] for row in rows])
            picture.append(drawing)
    if unit and picture:
        _add_unit(picture[-1], unit, left)
    return picture


def _ends(by_row: Sequence[Interval | None]) -> list[float]:
    return [value for interval in by_row if interval for value in interval]


def _range(values: Sequence[float], limits: Limits, is_percentage: bool) -> Point:
    low, high = padded_range(values, *limits)
    if is_percentage and max(values, default=0) <= 100:
        high = min(high, 100)
    return low, high


def _add_unit(drawing: Drawing, unit: str, left: float) -> None:
    drawing.height += LINE
    middle = (left + WIDTH - RIGHT_MARGIN) / 2
    drawing.text(shorten(unit, WIDTH - left), (middle, drawing.height - LINE / 2), "middle")


def draw_intervals(plot: Plot, by_row: Sequence[Interval | None]) -> None:
    """Draw a dot on a line in each row that has an interval."""
    for row, interval in enumerate(by_row):
        if interval:
            middle, low, high = interval
            plot.line([(low, row), (high, row)], GRAY, 0.9)
            plot.drawing.dot(plot.at(middle, row), 2.1, INK)


def stacked(
    labels: Sequence[str],
    counts: Mapping[str, Sequence[float]],
    *,
    are_shares: bool = False,
    is_ordered: bool = False,
) -> Picture:
    """Draw a bar of 100% for each label, with its segments in the order of `counts`.

    Each segment shows its count, or its percentage if the counts are themselves shares.
    The steps of a scale that `is_ordered` run from dark to light.
    """
    colors = palette.ordered(len(counts)) if is_ordered else palette.unordered(len(counts))
    left = label_room(labels, WIDTH / 3)
    x = Scale(0, 100, left, WIDTH - RIGHT_MARGIN)
    picture = []
    for rows in row_batches(len(labels)):
        drawing = Drawing(WIDTH, 2 + STACKED_ROW * len(rows) + AXIS)
        plot = Plot(drawing, x, row_scale(len(rows), 2, STACKED_ROW))
        plot.row_labels([labels[row] for row in rows])
        plot.x_axis({percent: f"{percent}%" for percent in range(0, 101, 20)}, has_grid=True)
        for position, row in enumerate(rows):
            segments = [by_row[row] for by_row in counts.values()]
            _draw_stack(plot, position, segments, colors, are_shares)
        keys = [Key(name, swatch(color)) for name, color in zip(counts, colors, strict=True)]
        add_legend(drawing, keys, left)
        picture.append(drawing)
    return picture


def _draw_stack(
    plot: Plot, row: int, segments: Sequence[float], colors: Sequence[str], are_shares: bool
) -> None:
    total = sum(segments)
    start = 0.0
    for count, color in zip(segments, colors, strict=True):
        if not count:
            continue
        percent = 100 * count / total
        plot.drawing.box(plot.at(start, row - 0.4), plot.at(start + percent, row + 0.4), color, GRAY)
        number = fixed(percent if are_shares else count, 0)
        if width_of(number) + 2 <= plot.x(start + percent) - plot.x(start):
            middle = plot.at(start + percent / 2, row)
            plot.drawing.text(number, middle, "middle", color=palette.text_color_on(color))
        start += percent


def bars(labels: Sequence[str], counts: Sequence[int], unit: str, wholes: Sequence[int] = ()) -> Picture:
    """Draw a bar for each label. With `wholes`, each count is the dark part of a longer, pale bar."""
    ends = wholes or counts
    texts = [f"{count} of {end}" if wholes else str(count) for count, end in zip(counts, ends, strict=True)]
    right = WIDTH - RIGHT_MARGIN - max(map(width_of, texts), default=0)
    x = Scale(0, max([1, *ends]), label_room(labels, WIDTH / 2), right)
    picture = []
    for rows in row_batches(len(labels)):
        drawing = Drawing(WIDTH, 2 + ROW * len(rows) + AXIS + LINE)
        plot = Plot(drawing, x, row_scale(len(rows), 2))
        plot.row_labels([labels[row] for row in rows])
        plot.x_axis(x.ticks(40, are_whole=True), unit, has_grid=True)
        for position, row in enumerate(rows):
            corner = plot.at(0, position - 0.33)
            for length, color in ((ends[row], PALE), (counts[row], INK)):
                if length:
                    drawing.box(corner, plot.at(length, position + 0.33), color)
            drawing.text(texts[row], (x(ends[row]) + 3, plot.y(position)))
        picture.append(drawing)
    return picture


def histograms(by_title: Mapping[str, Sequence[float]], unit: str) -> Picture:
    """Draw a histogram for each title, with a line at the median."""
    spans = columns(max(min(3, len(by_title)), 1), LEFT_MARGIN, gap=32)
    picture = []
    for titles in in_batches(list(by_title), len(spans)):
        headings = [title_lines(title, spans[0][1] - spans[0][0] + 20) for title in titles]
        top = 7 + LEADING * max(map(len, headings))
        bottom = top + HISTOGRAM_HEIGHT
        drawing = Drawing(WIDTH, bottom + AXIS)
        for title, heading, span in zip(titles, headings, spans, strict=False):
            values = by_title[title]
            counts, edges = np.histogram(values, _bin_edges(values))
            plot = Plot(drawing, Scale(*padded_range(edges), *span), Scale(0, counts.max(), bottom, top))
            plot.title(heading)
            plot.y_axis(plot.y.ticks(14, are_whole=True), unit if title == titles[0] else "")
            plot.x_axis(plot.x.ticks(20, are_whole=_are_whole(values)))
            for count, (start, end) in zip(counts, pairwise(edges), strict=True):
                drawing.box(plot.at(start, 0), plot.at(end, count), PALE, GRAY)
            plot.vertical(float(np.median(values)), INK, 1.4, ())
        picture.append(drawing)
    return picture


def _bin_edges(values: Sequence[float]) -> Floats:
    """Return equal bins. A short scale of whole numbers, such as the GCS, gets a bin for each value."""
    if _are_whole(values) and np.ptp(values) < HISTOGRAM_BINS:
        return np.arange(min(values) - 0.5, max(values) + 1)
    return np.histogram_bin_edges(values, HISTOGRAM_BINS)


def _are_whole(values: Sequence[float]) -> bool:
    return all(value == round(value) for value in values)
