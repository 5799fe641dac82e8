"""Draws one subject's timeline: a lane of marks for each kind of thing that happened."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hobit.documents.drawing import Drawing
from hobit.documents.lettering import PLAIN, shorten
from reports.documents.figures.canvas import WIDTH
from reports.documents.figures.palette import BLACK, FAINT, GRAY

# The days that are labeled, at equal distances, because most of what happens does so in the first week.
TICKS = (0, 1, 2, 3, 4, 5, 7, 14, 30, 90, 180)
# Lengths are in points. Each lane has its label to the left of the plot, and its days to the right.
PLOT_LEFT = 160
PLOT_RIGHT = 410
MARGIN = 12
LANE_HEIGHT = 13
# Between marks that fall on the same day.
MARK_SPACING = 5


class Lane(NamedTuple):
    """One line of a timeline. None is a day that is not known. Minor marks are strokes, not dots."""

    label: str
    days: Sequence[int | None]
    is_minor: bool = False

    @property
    def known_days(self) -> list[int]:
        return sorted(day for day in self.days if day is not None)


def timeline(lanes: Sequence[Lane]) -> Drawing:
    latest = max(day for lane in lanes for day in lane.known_days)
    ticks = (*TICKS[:-1], max(TICKS[-1], latest))
    positions = np.linspace(PLOT_LEFT, PLOT_RIGHT, len(ticks)).tolist()
    bottom = len(lanes) * LANE_HEIGHT
    drawing = Drawing(WIDTH, bottom + LANE_HEIGHT)

    for index, lane in enumerate(lanes):
        y = (index + 0.5) * LANE_HEIGHT
        drawing.line([(PLOT_LEFT, y), (PLOT_RIGHT, y)], FAINT, 0.5)
        drawing.text(shorten(lane.label, PLOT_LEFT - MARGIN, PLAIN), (0, y))
        drawing.text(
            shorten(_days_in_words(lane), WIDTH - PLOT_RIGHT - MARGIN, PLAIN), (PLOT_RIGHT + MARGIN, y)
        )
    axis_y = bottom + LANE_HEIGHT / 2
    drawing.text("Days from randomization", (0, axis_y), color=GRAY)
    for day, x in zip(ticks, positions, strict=True):
        drawing.line([(x, 0), (x, bottom)], FAINT, 0.5)
        drawing.text(str(day), (x, axis_y), "middle", color=GRAY)

    for index, lane in enumerate(lanes):
        for day, count in Counter(lane.known_days).items():
            middle = float(np.interp(day, ticks, positions))
            _draw_marks(drawing, middle, (index + 0.5) * LANE_HEIGHT, count, is_minor=lane.is_minor)
    return drawing


def _draw_marks(drawing: Drawing, middle: float, y: float, count: int, *, is_minor: bool) -> None:
    for number in range(count):
        x = middle + (number - (count - 1) / 2) * MARK_SPACING
        if is_minor:
            drawing.line([(x, y - 4), (x, y + 4)], BLACK, 1.5)
        else:
            drawing.dot((x, y), 3, BLACK)


def _days_in_words(lane: Lane) -> str:
    days = lane.known_days
    if not days:
        return "Day not known"
    if len(lane.days) == 1:
        return f"Day {days[0]}"
    span = f"day {days[0]}" if days[0] == days[-1] else f"days {days[0]}–{days[-1]}"
    if undated := len(lane.days) - len(days):
        return f"{len(days)}, {span}; {undated} undated"
    return f"{len(days)}, on {span}"
