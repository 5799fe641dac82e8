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
TICKS = 8


@dataclass(frozen=True)
class Strip:
    title: str
    chart: Chart
    burden_label: str = ""
    burden: Burden | None = None


class Plot:
    def __init__(self, course: Course, start: datetime, end: datetime) -> None:
        self.course, self.start, self.end = course, start, end
        self.longest_gap = timedelta(hours=course.rule.longest_gap_hours)

    def strips(self) -> list[Strip]:
        rule = self.course.rule
        strips = [
            self._against("ICP", self._readings("icp"), rule.icp_threshold, above=True, top=40),
            self._plain("MAP and CPP (mmHg)", {"map": "MAP", "cpp": "CPP"}, (30, 130)),
        ]
        if oxygen := self._readings("pbto2"):
            strips.append(
                self._against("Brain tissue PO₂", oxygen, rule.hypoxia_threshold, above=False, top=80)
            )
        return [*strips, self._plain("FiO₂ (%)", {"fio2": "FiO₂"}, (0, 100))]

    def _against(
        self, title: str, series: list[Reading], threshold: float, *, above: bool, top: float
    ) -> Strip:
        """Oxygen in the chamber runs to hundreds, and would flatten the range that matters."""
        top = max([top, *(value for _, value in series)]) if above else top
        chart = self._chart(title, (0, top))
        parts = [_points(each) for each in stretches(series, self.longest_gap)]
        for part in parts:
            chart.add_area(_beyond(part, threshold, above))
        chart.add_line(title if above else f"{title}, cut off at {top:g}", "main", parts)
        chart.add_line(f"Threshold, {threshold:g}", "reference", [[(x, threshold) for x in chart.x_range]])
        found = burden(series, threshold, above=above, longest_gap=self.longest_gap)
        return Strip(f"{title} (mmHg)", chart, f"{'above' if above else 'below'} {threshold:g}", found)

    def _plain(self, title: str, labels: dict[str, str], y_range: Point) -> Strip:
        chart = self._chart(title, y_range)
        for (name, label), style in zip(labels.items(), ("main", "second"), strict=False):
            chart.add_line(label, style, map(_points, stretches(self._readings(name), self.longest_gap)))
        return Strip(title, chart)

    def _readings(self, name: str) -> list[Reading]:
        return readings(self.course, name, (self.start, self.end))

    def _chart(self, title: str, y_range: Point) -> Chart:
        chart = Chart(
            f"{title} over time", (self.start.timestamp(), self.end.timestamp()), y_range, height=STRIP_HEIGHT
        )
        for began, ended in self.course.spans:
            chart.add_band(began.timestamp(), ended.timestamp())
        for at, label in self._ticks:
            chart.add_x_tick(at, label)
        return chart

    @cached_property
    def _ticks(self) -> list[tuple[float, str]]:
        hours = round((self.end - self.start) / HOUR)
        step, zone = 24 if hours > 48 else max(hours // TICKS, 1), self.course.casebook.zone
        ticks = ((self.start + hour * HOUR).astimezone(zone) for hour in range(0, hours + 1, step))
        return [(at.timestamp(), f"{at.day} {at:%b %H:%M}" if step == 24 else f"{at:%H:%M}") for at in ticks]


def _points(stretch: Sequence[Reading]) -> list[Point]:
    return [(at.timestamp(), value) for at, value in stretch]


def _beyond(points: list[Point], threshold: float, above: bool) -> list[Point]:
    """The outline of the area between the line and the threshold, on the wrong side of it."""
    clip = max if above else min
    outline = [(points[0][0], threshold), (points[0][0], clip(points[0][1], threshold))]
    for (x0, y0), (x1, y1) in pairwise(points):
        if (y0 - threshold) * (y1 - threshold) < 0:
            outline.append((x0 + (x1 - x0) * (threshold - y0) / (y1 - y0), threshold))
        outline.append((x1, clip(y1, threshold)))
    return [*outline, (points[-1][0], threshold)]
