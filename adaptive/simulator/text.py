"""Lays out rows of operating characteristics as text for a terminal."""

from collections.abc import Sequence
from typing import Any

from adaptive.simulator.definition import TWO_ARM

Row = dict[str, Any]

# Heading, decimals, and the decimals that were published.
COLUMNS = {
    "power": ("power", 3, 2),
    "futility": ("futility", 3, 2),
    "mean_size": ("size", 1, 0),
    "mean_weeks": ("weeks", 1, 0),
    "share_top_three_doses": ("top three doses", 3, 2),
}


def as_text(rows: Sequence[Row], changes: Sequence[str] = ()) -> str:
    """Return one table's rows as aligned text, under a heading that says what was simulated."""
    first = rows[0]
    if first["table"] == TWO_ARM:
        return _two_arm_text(rows)

    has_published = any("published" in row for row in rows)
    labels = [row["scenario"] for row in rows]
    if len({row["outcome"] for row in rows}) > 1:
        labels = [f"{row['scenario']}, by {row['outcome']}" for row in rows]
    legend = "Standard errors are in brackets."
    if has_published:
        legend += " * differs from the published figure beyond Monte Carlo error."

    lines = ["Table {table}: model {model}, {trials:,} trials a row, seed {seed}".format(**first)]
    if changes:
        lines.append(f"Changed: {', '.join(changes)}")
    if "closed_arms" in first:
        lines.append(f"Closed arms: {', '.join(map(str, first['closed_arms']))}")
    # Rows that share their thresholds state them once.
    lines += dict.fromkeys(_thresholds(row) for row in rows)
    lines += ["", *aligned(_figure_cells(labels, rows, has_published))]
    lines += ["", legend]
    lines += ["", "Probability that the trial succeeds and selects (a true best also beats control):"]
    lines += aligned(_selection_cells(labels, rows))
    return "\n".join(lines)


def _two_arm_text(rows: Sequence[Row]) -> str:
    first = rows[0]
    rates = " v ".join(map(str, first["rates"]))
    title = f"{first['mean_size']} subjects, favorable {rates}"
    cells = [["analyzed by", "power"]]
    cells += [[row["outcome"], _simulated(row, "power")] for row in rows]
    return "\n".join([f"{title}; {first['trials']:,} trials, seed {first['seed']}", "", *aligned(cells)])


def _thresholds(row: Row) -> str:
    return (
        f"By {row['outcome']}, success needs p_better ≥ {row['success_p_better']:g} at the end; "
        f"early_success_p_better is {row['early_success_p_better']:g}."
    )


def _figure_cells(labels: Sequence[str], rows: Sequence[Row], has_published: bool) -> list[list[str]]:
    headings = ["scenario"]
    for heading, _, _ in COLUMNS.values():
        headings.append(heading)
        if has_published:
            headings.append("publ.")
    cells = [headings]
    for label, row in zip(labels, rows, strict=True):
        line = [label]
        for name in COLUMNS:
            line.append(_simulated(row, name))
            if has_published:
                line.append(_published(row, name))
        cells.append(line)
    return cells


def _selection_cells(labels: Sequence[str], rows: Sequence[Row]) -> list[list[str]]:
    active_arms = range(2, len(rows[0]["rates"]) + 1)
    cells = [["scenario", *(f"arm {arm}" for arm in active_arms), "a true best"]]
    for label, row in zip(labels, rows, strict=True):
        chances = [*row["p_selected"][1:], row["p_true_best_selected"]]
        cells.append([label, *(f"{chance:.3f}" for chance in chances)])
    return cells


def _simulated(row: Row, name: str) -> str:
    _, places, _ = COLUMNS[name]
    text = f"{row[name]:.{places}f}"
    error = row["standard_errors"][name]
    if error is not None:
        text += f" ({error:.{places}f})"
    return text


def _published(row: Row, name: str) -> str:
    if "published" not in row:
        return "- "
    _, _, places = COLUMNS[name]
    mark = "*" if name in row["differs"] else " "
    return f"{row['published'][name]:.{places}f}{mark}"


def aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    """Return a line for each row of cells, with the first column to the left and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for label, *figures in cells:
        padded = [label.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]
        lines.append("  ".join(padded).rstrip())
    return lines
