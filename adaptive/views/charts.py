"""The statistician's pictures."""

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
SMALL = {"width": 300, "height": 170}


def endings_stack(label: str, row: Mapping[str, Any]) -> Stack:
    return Stack(label, [(name, row[key]) for key, name in ENDINGS.items()])


def selection_stack(label: str, row: Mapping[str, Any], study: Study) -> Stack:
    """Control is never selected."""
    chances = [(arm.name, chance) for arm, chance in zip(study.arms, row["p_selected"], strict=False)]
    return Stack(label, chances[1:], first_tone=2)


def over_subjects(description: str, max_subjects: int, *, small: bool = False) -> Chart:
    """Percentages against the number enrolled."""
    chart = Chart(description, (0, max_subjects), (0, 100))
    if small:
        chart.width, chart.height = SMALL["width"], SMALL["height"]
    for subjects in range(0, max_subjects + 1, int(round_step(max_subjects / (4 if small else 8)))):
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
    """`path` is the subjects enrolled and the best arm's p_better, at each analysis."""
    chart = over_subjects(description, max_subjects, small=small)
    for name, label, style in (
        ("early_success", "Early success", "reference"),
        ("futility", "Futility", "second"),
    ):
        start, level = design[f"{name}_from"], 100 * design[f"{name}_p_better"]
        if start < max_subjects:
            chart.add_line(f"{label} boundary", style, [[(start, level), (max_subjects, level)]])
    points = [(subjects, 100 * chance) for subjects, chance in path]
    chart.add_line("The best arm beats control, %", "", [points])
    chart.add_dots(points)
    return chart
