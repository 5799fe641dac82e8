"""Figures of one subject each: accrual, the flow of subjects, survival, the boundaries, the dose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from adaptive.engine.inputs import Floats
from reports.documents.figures.canvas import FAINT, GREY, INK, PALE, canvas, drawn, fitted, panels
from reports.documents.figures.general import Interval

Path = Sequence[tuple[datetime, float]]


@dataclass(frozen=True, eq=False)
class Curve:
    """Percentages for each day from 0, as far as anyone was followed."""

    middle: Floats
    low: Floats
    high: Floats


@drawn
def accrual(steps: Path, plan: Path, forecast: Sequence[tuple[datetime, Interval]], height: float) -> Figure:
    figure = canvas(height)
    axes: Any = figure.subplots()
    axes.plot(*zip(*steps, strict=True), color=INK, linewidth=1.8, label="Enrolled")
    axes.plot(*zip(*plan, strict=True), color=GREY, linestyle="--", linewidth=1, label="Plan")
    if forecast:
        times, (middles, lows, highs) = (
            [at for at, _ in forecast],
            zip(*(each for _, each in forecast), strict=True),
        )
        axes.plot(times, middles, color=INK, linestyle=":", linewidth=1.4, label="Forecast")
        axes.fill_between(times, lows, highs, color=FAINT, linewidth=0, label="Its 90% range")
    locator = AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(ylabel="Subjects", ylim=(0, None))
    axes.grid(axis="y")
    axes.legend(loc="upper left")
    return figure


@drawn
def flow(screened: str, excluded: str, randomized: str, branches: Sequence[str]) -> Figure:
    """The CONSORT diagram. Each text is a box."""
    tallest = max(each.count("\n") for each in branches)
    height = 2.25 + 0.125 * tallest
    figure = canvas(height)
    axes = figure.subplots()
    axes.set(xlim=(0, 1), ylim=(height, 0))
    axes.axis("off")

    def box(x: float, y: float, text: str, size: float = 8.5, va: str = "center") -> None:
        frame = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": INK, "linewidth": 0.8}
        axes.text(x, y, text, ha="center", va=va, fontsize=size, bbox=frame)

    places = [(index + 0.5) / len(branches) for index in range(len(branches))]
    strokes = [((0.5, 0.5), (0.2, 1.6)), ((0.5, 0.75), (0.7, 0.7)), ((places[0], places[-1]), (1.6, 1.6))]
    for xs, ys in (*strokes, *(((x, x), (1.6, 1.9)) for x in places)):
        axes.plot(xs, ys, color=GREY, linewidth=0.8)
    box(0.5, 0.2, screened)
    box(0.75, 0.7, excluded)
    box(0.5, 1.2, randomized)
    for x, text in zip(places, branches, strict=True):
        box(x, 1.87, text, min(8, 52 / len(branches)), "top")
    return figure


@drawn
def survival(
    curves: Mapping[str, Curve], at_risk: Mapping[str, Mapping[int, int]], control: Curve | None
) -> Figure:
    """A panel for each group, with its numbers at risk under the days."""
    figure, grid = panels(len(curves), 4, 1.85 if control else 2.3, sharey=True)
    for axes, (name, curve) in zip(grid, curves.items(), strict=True):
        days = range(len(curve.middle))
        axes.fill_between(days, curve.low, curve.high, step="post", color=FAINT, linewidth=0)
        if control is not None and curve is not control:
            axes.step(
                range(len(control.middle)),
                control.middle,
                where="post",
                color=GREY,
                linestyle="--",
                linewidth=0.8,
            )
        axes.step(days, curve.middle, where="post", color=INK, linewidth=1.5)
        axes.set_xticks(
            list(at_risk[name]), [f"{day}\n({count})" for day, count in at_risk[name].items()], fontsize=6.5
        )
        axes.set(title=fitted(name, 24), ylim=(0, 103), xlim=(-2, max(at_risk[name]) + 2))
    figure.supylabel("Alive, %", fontsize=8)
    figure.supxlabel("Days from randomization (subjects at risk)", fontsize=8)
    return figure


@drawn
def boundaries(
    path: Sequence[tuple[int, float, str]], design: Mapping[str, Any], max_subjects: int
) -> Figure:
    """Each point is the subjects enrolled, the best arm's p_better, and that arm's name."""
    figure = canvas(2.3)
    axes, end = figure.subplots(), max(max_subjects, path[-1][0])
    for name, label, edge in (("early_success", "Early success", 1), ("futility", "Futility", 0)):
        start, level = design[f"{name}_from"], design[f"{name}_p_better"]
        if start < end:
            axes.fill_between([start, end], level, edge, color=FAINT, linewidth=0)
            axes.hlines(level, start, end, color="black", linestyle="--", linewidth=0.8)
            axes.annotate(label, (end, edge), (-3, 3), textcoords="offset points", ha="right")
    axes.plot(
        [each[0] for each in path], [each[1] for each in path], "o-", color=INK, markersize=4, clip_on=False
    )
    for subjects, chance, name in path:
        # Upright, since interims can stand closer together than a name is wide.
        placed: dict[str, Any] = {
            "rotation": 90 * (len(name) > 1),
            "ha": "center",
            "va": "top" if chance > 0.5 else "bottom",
        }
        offset = (0, -9 if chance > 0.5 else 9)
        axes.annotate(
            fitted(name, 16), (subjects, chance), offset, textcoords="offset points", fontsize=7, **placed
        )
    axes.set(xlim=(0, end), ylim=(0, 1), xlabel="Subjects enrolled", ylabel="P(best arm beats control)")
    return figure


@drawn
def dose_response(arms: Sequence[tuple[str, float, Interval, float | None]]) -> Figure:
    """Each arm's name, dose, fitted rate and observed rate, in the order of dose."""
    figure = canvas(3)
    axes, doses = figure.subplots(), [arm[1] for arm in arms]
    middles, lows, highs = zip(*(arm[2] for arm in arms), strict=True)
    axes.fill_between(doses, lows, highs, color=FAINT, linewidth=0, label="Mean ± 1.96 SD")
    axes.plot(doses, middles, "o-", color=INK, markersize=4, label="Model")
    axes.axhline(middles[0], color=PALE, linewidth=0.8)
    seen = [(dose, rate) for _, dose, _, rate in arms if rate is not None]
    axes.plot(
        [each[0] for each in seen],
        [each[1] for each in seen],
        "x",
        color="black",
        clip_on=False,
        label="Observed",
    )
    axes.set_xticks(
        doses,
        [f"{fitted(name, 20)} ({dose:g})" for name, dose, *_ in arms],
        rotation=50,
        ha="right",
        rotation_mode="anchor",
        fontsize=6.5,
    )
    axes.set(ylim=(0, 100), xlabel="Arm (dose)", ylabel="Favorable outcome, %")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
