"""Figures that serve many sections."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from adaptive.engine.inputs import Floats
from reports.documents.figures.canvas import GRAY, INK, PALE, as_svg_url, canvas, fit_label, panels

# The middle, the low end and the high end.
Interval = tuple[float, float, float]
ROW_INCHES = 0.165
# A narrower segment of a stacked bar has no room for its number.
NARROWEST_LABELED_PERCENT = 3.5
HISTOGRAM_BINS = 16


@as_svg_url
def intervals(
    by_title: Mapping[str, Sequence[Interval | None]],
    labels: Sequence[str],
    unit: str,
    *,
    across: int = 3,
    limits: tuple[float | None, float | None] = (0, None),
    references: Sequence[Sequence[float]] = (),
    same_scale: bool = True,
) -> Figure:
    """Draw a panel for each title, and in it a dot with its interval for each label.

    `references` has, for each panel, the values at which to draw a dashed line.
    """
    panel_height = 0.5 + ROW_INCHES * max(len(labels), 5)
    figure, grid = panels(len(by_title), across, panel_height, sharex=same_scale, sharey=True)
    columns = min(across, len(grid))
    for index, (axes, title) in enumerate(zip(grid, by_title, strict=True)):
        _draw_intervals(axes, by_title[title])
        if references:
            for reference in references[index]:
                axes.axvline(reference, color="black", linewidth=0.7, linestyle="--")
        axes.set_title(fit_label(title, 96 // columns, lines=2))
        _label_rows(axes, labels)
    # The limits are set once every panel is drawn, because panels can share a scale.
    for axes in grid:
        axes.set_xlim(*limits)
        if unit.endswith("%") or axes.get_title().endswith("%"):
            _, right = axes.get_xlim()
            axes.set_xlim(right=min(right, 100))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    if unit:
        figure.supxlabel(fit_label(unit, 120), fontsize=8)
    return figure


def _draw_intervals(axes: Axes, by_row: Sequence[Interval | None]) -> None:
    rows = [row for row, interval in enumerate(by_row) if interval]
    known = [interval for interval in by_row if interval]
    # The reshape gives three empty columns when no interval is known.
    middles, lows, highs = np.array(known).reshape(-1, 3).T
    axes.hlines(rows, lows, highs, color=GRAY, linewidth=0.9)
    axes.plot(middles, rows, "o", color=INK, markersize=3.5, clip_on=False, in_layout=False)


@as_svg_url
def stacked(
    labels: Sequence[str], counts: Mapping[str, Sequence[float]], *, are_shares: bool = False
) -> Figure:
    """Draw a bar of 100% for each label, with segments from dark to light in the order of `counts`.

    Each segment shows its count, or its percentage if the counts are themselves shares.
    """
    longest_name = max(len(name) for name in counts)
    legend_columns = 4 if longest_name > 12 else 8
    legend_rows = math.ceil(len(counts) / legend_columns)
    figure = canvas(0.45 + 0.22 * len(labels) + 0.17 * legend_rows)
    axes = figure.subplots()

    # Both arrays are [segment, bar].
    table = np.array(list(counts.values()), dtype=float)
    totals = table.sum(axis=0)
    percents = 100 * table / np.where(totals > 0, totals, 1)
    for position, (name, widths) in enumerate(zip(counts, percents, strict=True)):
        darkness = 0.9 - 0.82 * position / max(len(counts) - 1, 1)
        lefts = percents[:position].sum(axis=0)
        axes.barh(
            range(len(labels)),
            widths,
            height=0.8,
            left=lefts,
            color=colormaps["bone_r"](darkness),
            edgecolor=GRAY,
            linewidth=0.4,
            label=fit_label(name, 30),
        )
        numbers = widths if are_shares else table[position]
        ink = "white" if darkness > 0.45 else "black"
        for row in np.flatnonzero(widths >= NARROWEST_LABELED_PERCENT).tolist():
            middle = lefts[row] + widths[row] / 2
            axes.text(middle, row, f"{numbers[row]:.0f}", ha="center", va="center", fontsize=7, color=ink)
    _label_rows(axes, labels)
    axes.set(xlim=(0, 100))
    axes.xaxis.set_major_formatter("{x:.0f}%")
    figure.legend(
        loc="outside lower center",
        ncols=min(legend_columns, len(counts)),
        fontsize=7,
        handlelength=1.1,
        columnspacing=1.2,
    )
    return figure


@as_svg_url
def bars(labels: Sequence[str], counts: Sequence[int], unit: str, wholes: Sequence[int] = ()) -> Figure:
    """Draw a bar for each label. With `wholes`, each count is the dark part of a longer, pale bar."""
    figure = canvas(0.55 + ROW_INCHES * len(labels))
    axes = figure.subplots()
    rows = range(len(labels))
    if wholes:
        axes.barh(rows, wholes, 0.65, color=PALE)
    axes.barh(rows, counts, 0.65, color=INK)
    for row, count, end in zip(rows, counts, wholes or counts, strict=True):
        text = f"{count} of {end}" if wholes else str(count)
        axes.annotate(text, (end, row), (3, 0), textcoords="offset points", va="center", fontsize=7)
    _label_rows(axes, labels)
    axes.set(xlabel=unit, xlim=(0, 1.1 * max([1, *counts, *wholes])))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


@as_svg_url
def histograms(by_title: Mapping[str, Sequence[float]], unit: str) -> Figure:
    """Draw a histogram for each title, with a line at the median."""
    across = 3
    figure, grid = panels(len(by_title), across, 1.35)
    columns = min(across, len(grid))
    for axes, (title, values) in zip(grid, by_title.items(), strict=True):
        axes.hist(values, _bin_edges(values).tolist(), color=PALE, edgecolor=GRAY, linewidth=0.4)
        axes.axvline(float(np.median(values)), color=INK, linewidth=1.2)
        axes.set_title(fit_label(title, 100 // columns))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure.supylabel(unit, fontsize=8)
    return figure


def _bin_edges(values: Sequence[float]) -> Floats:
    """Return equal bins. A short scale of whole numbers, such as the GCS, gets a bin for each value."""
    are_whole = all(value == round(value) for value in values)
    if are_whole and np.ptp(values) < HISTOGRAM_BINS:
        return np.arange(min(values) - 0.5, max(values) + 1)
    return np.histogram_bin_edges(values, HISTOGRAM_BINS)


def _label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Label the rows from the top down."""
    axes.set_yticks(range(len(labels)), [fit_label(label, 48) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(left=False)
    axes.grid(axis="x")
