"""How the posterior and the allocation vector moved from one interim to the next."""

from collections.abc import Sequence
from typing import Any

from django.http import HttpResponse
from django.shortcuts import render

from adaptive.models import Interim
from adaptive.selectors import interims_for, results_by_arm
from adaptive.views.availability import adaptive_or_404
from adaptive.views.charts import boundary_chart, percent_by_subjects_chart
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.documents.charts import Chart, Stack
from hobit.trial.study import current_study

# One interim's figures for each arm, control first.
Results = list[dict[str, Any]]


@access(Permission.VIEW_ALLOCATION)
def history(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    advising = interims_for(request.user).filter(status__in=Interim.ADVISING)
    interims = list(advising.defer("subject_table", "forecast_plan").reverse())
    if not interims:
        return render(request, "adaptive/history.html")
    latest = interims[-1]
    results = [results_by_arm(request.user, interim) for interim in interims]
    best_arms = [_best_arm(arms) for arms in results]
    path = []
    vectors = []
    for interim, arms, best_arm in zip(interims, results, best_arms, strict=True):
        if best_arm:
            path.append((interim.enrolled, best_arm["p_better"]))
        if interim.vector_id:
            vectors.append(_vector_stack(interim, arms))
    max_subjects = max(current_study().trial.max_subjects, latest.enrolled)
    description = "The probability that the best arm beats control, at each interim"
    rates = [(arm["name"], _rate_chart(interims, results, index)) for index, arm in enumerate(results[0])]
    context = {
        "boundaries": boundary_chart(description, path, latest.design, max_subjects),
        "rates": rates,
        "vectors": vectors,
        "lines": list(zip(interims, results, best_arms, strict=True)),
    }
    return render(request, "adaptive/history.html", context)


def _best_arm(arms: Results) -> dict[str, Any] | None:
    """Return the best arm's figures, or None if the arms could not be compared."""
    return next((arm for arm in arms if arm["is_best"]), None)


def _vector_stack(interim: Interim, arms: Results) -> Stack:
    return Stack(str(interim), [(arm["name"], arm["allocation"]) for arm in arms])


def _rate_chart(interims: Sequence[Interim], results: Sequence[Results], index: int) -> Chart:
    """Return a chart of one arm's rate at each interim, with its credible interval. Index 0 is control."""

    def points(arm_index: int, figure: str = "mean") -> list[tuple[float, float]]:
        return [
            (interim.enrolled, 100 * arms[arm_index][figure])
            for interim, arms in zip(interims, results, strict=True)
            if arms[arm_index][figure] is not None
        ]

    name = results[0][index]["name"]
    description = f"The rate of {name} at each interim"
    chart = percent_by_subjects_chart(description, interims[-1].enrolled, small=True)
    upper_edge = points(index, "upper")
    lower_edge = points(index, "lower")
    if upper_edge:
        chart.add_area(upper_edge + lower_edge[::-1])
    if index > 0:
        chart.add_line("Control", "reference", [points(0)])
    chart.add_line("Mean", "", [points(index)])
    chart.add_dots(points(index))
    return chart
