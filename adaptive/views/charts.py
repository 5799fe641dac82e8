"""The charts on the pages of the interims and the simulator."""

from collections.abc import Mapping, Sequence
from typing import Any

from hobit.documents.charts import Chart, Point, Stack, round_step
from hobit.trial.study.schema import Study

ENDINGS = {
    "early_success": "Early success",
    "final_success": "Success at the end",
    "no_success": "No success",
    "futility": "Futility",
}
SMALL_WIDTH = 300
SMALL_HEIGHT = 170


def endings_stack(label: str, row: Mapping[str, Any]) -> Stack:
    """Return a stacked bar of how the simulated trials ended."""
    return Stack(label, [(name, row[key]) for key, name in ENDINGS.items()])


def selection_stack(label: str, row: Mapping[str, Any], study: Study) -> Stack:
    """Return a stacked bar of the chance of succeeding with each arm. Control is never selected."""
    chances = [(arm.name, chance) for arm, chance in zip(study.arms, row["p_selected"], strict=False)]
    return Stack(label, chances[1:], first_tone=2)


def percent_by_subjects_chart(description: str, max_subjects: int, *, small: bool = False) -> Chart:
    """Return an empty chart of percentages against the number of subjects enrolled."""
    chart = Chart(description, (0, max_subjects), (0, 100))
    if small:
        chart.width = SMALL_WIDTH
        chart.height = SMALL_HEIGHT
    tick_count = 4 if small else 8
    step = int(round_step(max_subjects / tick_count))
    for subjects in range(0, max_subjects + 1, step):
        chart.add_x_tick(subjects, str(subjects))
    return chart


def boundary_chart(
    description: str,
    path: Sequence[Point],
    design: Mapping[str, Any],
    max_subjects: int,
    *,
    small: bool = False,
) -> Chart:
    """Return a chart of a trial's path between the stopping boundaries.

    `path` has the subjects enrolled and the best arm's p_better at each analysis.
    """
    chart = percent_by_subjects_chart(description, max_subjects, small=small)
    for name, label, style in (
        ("early_success", "Early success", "reference"),
        ("futility", "Futility", "second"),
    ):
        start = design[f"{name}_from"]
        level = 100 * design[f"{name}_p_better"]
        if start < max_subjects:
            chart.add_line(f"{label} boundary", style, [[(start, level), (max_subjects, level)]])
    points = [(subjects, 100 * chance) for subjects, chance in path]
    chart.add_line("The best arm beats control, %", "", [points])
    chart.add_dots(points)
    return chart
