"""Figures with one use each: accrual, the flow of subjects, survival, the boundaries, the dose response."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from adaptive.engine.inputs import Floats
from reports.documents.figures.canvas import FAINT, GRAY, INK, PALE, as_svg_url, canvas, fit_label, panels
from reports.documents.figures.general import Interval

TimeSeries = Sequence[tuple[datetime, float]]


@dataclass(frozen=True, eq=False)
class Curve:
    """A survival curve with its interval: percentages for each day from 0, while anyone was followed."""

    middle: Floats
    low: Floats
    high: Floats


@as_svg_url
def accrual(
    steps: TimeSeries, plan: TimeSeries, forecast: Sequence[tuple[datetime, Interval]], height: float
) -> Figure:
    """Draw the subjects enrolled over time, against the plan and with the forecast if there is one."""
    figure = canvas(height)
    axes: Any = figure.subplots()
    times, enrolled = zip(*steps, strict=True)
    axes.plot(times, enrolled, color=INK, linewidth=1.8, label="Enrolled")
    times, planned = zip(*plan, strict=True)
    axes.plot(times, planned, color=GRAY, linestyle="--", linewidth=1, label="Plan")
    if forecast:
        times, intervals = zip(*forecast, strict=True)
        middles, lows, highs = zip(*intervals, strict=True)
        axes.plot(times, middles, color=INK, linestyle=":", linewidth=1.4, label="Forecast")
        axes.fill_between(times, lows, highs, color=FAINT, linewidth=0, label="Its 90% range")
    locator = AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(ylabel="Subjects", ylim=(0, None))
    axes.grid(axis="y")
    axes.legend(loc="upper left")
    return figure


@as_svg_url
def flow(screened: str, excluded: str, randomized: str, branches: Sequence[str]) -> Figure:
    """Draw the CONSORT diagram, with a box for each text. x is a share of the width, and y is in inches."""
    tallest = max(text.count("\n") for text in branches)
    height = 2.25 + 0.125 * tallest
    figure = canvas(height)
    axes = figure.subplots()
    axes.set(xlim=(0, 1), ylim=(height, 0))
    axes.axis("off")

    def box(x: float, y: float, text: str, size: float = 8.5, va: str = "center") -> None:
        frame = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": INK, "linewidth": 0.8}
        axes.text(x, y, text, ha="center", va=va, fontsize=size, bbox=frame)

    def connect(xs: tuple[float, float], ys: tuple[float, float]) -> None:
        axes.plot(xs, ys, color=GRAY, linewidth=0.8)

    centers = [(index + 0.5) / len(branches) for index in range(len(branches))]
    connect((0.5, 0.5), (0.2, 1.6))  # Down from the screened, through the randomized.
    connect((0.5, 0.75), (0.7, 0.7))  # Sideways to the excluded.
    connect((centers[0], centers[-1]), (1.6, 1.6))  # Across the top of the branches.
    for x in centers:
        connect((x, x), (1.6, 1.9))
    box(0.5, 0.2, screened)
    box(0.75, 0.7, excluded)
    box(0.5, 1.2, randomized)
    for x, text in zip(centers, branches, strict=True):
        box(x, 1.87, text, size=min(8, 52 / len(branches)), va="top")
    return figure


@as_svg_url
def survival(
    curves: Mapping[str, Curve], at_risk: Mapping[str, Mapping[int, int]], control: Curve | None
) -> Figure:
    """Draw a panel for each group's curve, with its numbers at risk under the days."""
    figure, grid = panels(len(curves), 4, 1.85 if control else 2.3, sharey=True)
    for axes, (name, curve) in zip(grid, curves.items(), strict=True):
        days = range(len(curve.middle))
        axes.fill_between(days, curve.low, curve.high, step="post", color=FAINT, linewidth=0)
        if control is not None and curve is not control:
            axes.step(
                range(len(control.middle)),
                control.middle,
                where="post",
                color=GRAY,
                linestyle="--",
                linewidth=0.8,
            )
        axes.step(days, curve.middle, where="post", color=INK, linewidth=1.5)
        tick_labels = [f"{day}\n({count})" for day, count in at_risk[name].items()]
        axes.set_xticks(list(at_risk[name]), tick_labels, fontsize=6.5)
        axes.set(title=fit_label(name, 24), ylim=(0, 103), xlim=(-2, max(at_risk[name]) + 2))
    figure.supylabel("Alive, %", fontsize=8)
    figure.supxlabel("Days from randomization (subjects at risk)", fontsize=8)
    return figure


class InterimPoint(NamedTuple):
    """Where one interim's best arm stood."""

    enrolled: int
    p_better: float
    arm_name: str


@as_svg_url
def boundaries(path: Sequence[InterimPoint], design: Mapping[str, Any], max_subjects: int) -> Figure:
    """Draw each interim's best arm between the shaded regions of early success and futility."""
    figure = canvas(2.3)
    axes = figure.subplots()
    end = max(max_subjects, path[-1].enrolled)
    for name, label, edge in (("early_success", "Early success", 1), ("futility", "Futility", 0)):
        start = design[f"{name}_from"]
        level = design[f"{name}_p_better"]
        if start < end:
            axes.fill_between([start, end], level, edge, color=FAINT, linewidth=0)
            axes.hlines(level, start, end, color="black", linestyle="--", linewidth=0.8)
            axes.annotate(label, (end, edge), (-3, 3), textcoords="offset points", ha="right")
    enrolled = [point.enrolled for point in path]
    chances = [point.p_better for point in path]
    axes.plot(enrolled, chances, "o-", color=INK, markersize=4, clip_on=False)
    for point in path:
        is_label_below = point.p_better > 0.5
        axes.annotate(
            fit_label(point.arm_name, 16),
            (point.enrolled, point.p_better),
            (0, -9 if is_label_below else 9),
            textcoords="offset points",
            fontsize=7,
            # A name is turned upright, because interims can stand closer together than it is wide.
            rotation=90 if len(point.arm_name) > 1 else 0,
            ha="center",
            va="top" if is_label_below else "bottom",
        )
    axes.set(xlim=(0, end), ylim=(0, 1), xlabel="Subjects enrolled", ylabel="P(best arm beats control)")
    return figure


class DosePoint(NamedTuple):
    """One arm's rates of favorable outcome, in percent."""

    name: str
    dose: float
    modeled: Interval
    observed: float | None


@as_svg_url
def dose_response(arms: Sequence[DosePoint]) -> Figure:
    """Draw the modeled and observed rates against dose. The arms are in the order of dose, control first."""
    figure = canvas(3)
    axes = figure.subplots()
    doses = [arm.dose for arm in arms]
    middles, lows, highs = np.array([arm.modeled for arm in arms]).T
    axes.fill_between(doses, lows, highs, color=FAINT, linewidth=0, label="Mean ± 1.96 SD")
    axes.plot(doses, middles, "o-", color=INK, markersize=4, label="Model")
    axes.axhline(middles[0], color=PALE, linewidth=0.8)
    observed_doses = [arm.dose for arm in arms if arm.observed is not None]
    observed_rates = [arm.observed for arm in arms if arm.observed is not None]
    axes.plot(observed_doses, observed_rates, "x", color="black", clip_on=False, label="Observed")
    tick_labels = [f"{fit_label(arm.name, 20)} ({arm.dose:g})" for arm in arms]
    axes.set_xticks(doses, tick_labels, rotation=50, ha="right", rotation_mode="anchor", fontsize=6.5)
    axes.set(ylim=(0, 100), xlabel="Arm (dose)", ylabel="Favorable outcome, %")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
