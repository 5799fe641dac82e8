"""The monitoring plot: one strip for each measure, over the sessions, with thresholds and burden."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise

from hobit.clinical.burden import HOUR, Burden, Reading, burden, stretches
from hobit.documents.charts import Chart, Point
from treatment.course import Course
from treatment.series import readings

STRIP_HEIGHT = 150
HOURLY_TICK_COUNT = 8


@dataclass(frozen=True)
class Strip:
    """One chart of the plot. A measure with a threshold also has its burden: the time and area beyond it."""

    title: str
    chart: Chart
    burden_label: str = ""
    burden: Burden | None = None


class Plot:
    """The monitoring plot of one subject from `start` to `end`."""

    def __init__(self, course: Course, start: datetime, end: datetime) -> None:
        self.course = course
        self.start = start
        self.end = end
        # A line breaks where two readings are further apart than this.
        self.longest_gap = timedelta(hours=course.rule.longest_gap_hours)

    def strips(self) -> list[Strip]:
        """Return the strips from top to bottom. Brain tissue oxygen has one only if it was measured."""
        rule = self.course.rule
        strips = [
            self._threshold_strip("ICP", self._readings("icp"), rule.icp_threshold, above=True, top=40),
            self._plain_strip("MAP and CPP (mmHg)", {"map": "MAP", "cpp": "CPP"}, (30, 130)),
        ]
        oxygen = self._readings("pbto2")
        if oxygen:
            strips.append(
                self._threshold_strip("Brain tissue PO₂", oxygen, rule.hypoxia_threshold, above=False, top=80)
            )
        strips.append(self._plain_strip("FiO₂ (%)", {"fio2": "FiO₂"}, (0, 100)))
        return strips

    def _threshold_strip(
        self, title: str, series: list[Reading], threshold: float, *, above: bool, top: float
    ) -> Strip:
        """Draw a measure that is harmful above its threshold or, if `above` is false, below it."""
        if above:
            # The high values are the ones that matter, so the axis grows to show them.
            highest = max((value for _, value in series), default=top)
            top = max(top, highest)
            line_label = title
            burden_label = f"above {threshold:g}"
        else:
            # Oxygen in the chamber runs to hundreds, which would flatten the range that matters.
            line_label = f"{title}, cut off at {top:g}"
            burden_label = f"below {threshold:g}"

        chart = self._chart(title, (0, top))
        segments = self._segments(series)
        for segment in segments:
            chart.add_area(_area_beyond(segment, threshold, above))
        chart.add_line(line_label, "main", segments)
        threshold_line = [(x, threshold) for x in chart.x_range]
        chart.add_line(f"Threshold, {threshold:g}", "reference", [threshold_line])
        total_burden = burden(series, threshold, above=above, longest_gap=self.longest_gap)
        return Strip(f"{title} (mmHg)", chart, burden_label, total_burden)

    def _plain_strip(self, title: str, labels: dict[str, str], y_range: Point) -> Strip:
        """Draw one or two measures without a threshold. `labels` has each one's label, by field name."""
        chart = self._chart(title, y_range)
        for (name, label), style in zip(labels.items(), ("main", "second"), strict=False):
            chart.add_line(label, style, self._segments(self._readings(name)))
        return Strip(title, chart)

    def _readings(self, name: str) -> list[Reading]:
        return readings(self.course, name, (self.start, self.end))

    def _segments(self, series: list[Reading]) -> list[list[Point]]:
        """Return the points of each unbroken part of a line."""
        return [_points(stretch) for stretch in stretches(series, self.longest_gap)]

    def _chart(self, title: str, y_range: Point) -> Chart:
        """Return a chart that has only the time axis and a band for each session."""
        x_range = (self.start.timestamp(), self.end.timestamp())
        chart = Chart(f"{title} over time", x_range, y_range, height=STRIP_HEIGHT)
        for began, ended in self.course.spans:
            chart.add_band(began.timestamp(), ended.timestamp())
        for at, label in self._ticks:
            chart.add_x_tick(at, label)
        return chart

    @cached_property
    def _ticks(self) -> list[tuple[float, str]]:
        """The positions and labels on the time axis. A plot of more than two days has one a day."""
        total_hours = round((self.end - self.start) / HOUR)
        is_daily = total_hours > 48
        step = 24 if is_daily else max(total_hours // HOURLY_TICK_COUNT, 1)
        ticks = []
        for hours in range(0, total_hours + 1, step):
            at = (self.start + hours * HOUR).astimezone(self.course.casebook.zone)
            label = f"{at.day} {at:%b %H:%M}" if is_daily else f"{at:%H:%M}"
            ticks.append((at.timestamp(), label))
        return ticks


def _points(stretch: Sequence[Reading]) -> list[Point]:
    return [(at.timestamp(), value) for at, value in stretch]


def _area_beyond(points: list[Point], threshold: float, above: bool) -> list[Point]:
    """Return the outline of the area between a line and its threshold, on the harmful side."""
    # A point on the safe side is moved onto the threshold, so that it adds no area.
    clip = max if above else min
    first_x, first_y = points[0]
    outline = [(first_x, threshold), (first_x, clip(first_y, threshold))]
    for (x0, y0), (x1, y1) in pairwise(points):
        crosses_threshold = (y0 - threshold) * (y1 - threshold) < 0
        if crosses_threshold:
            crossing_x = x0 + (x1 - x0) * (threshold - y0) / (y1 - y0)
            outline.append((crossing_x, threshold))
        outline.append((x1, clip(y1, threshold)))
    last_x, _ = points[-1]
    outline.append((last_x, threshold))
    return outline
