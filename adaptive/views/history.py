"""How the posterior and the allocation vector moved from one published interim to the next."""

from collections.abc import Sequence
from typing import Any

from django.http import HttpResponse
from django.shortcuts import render

from adaptive.models import Interim
from adaptive.selectors import interims_for, results_by_arm
from adaptive.views.charts import boundary_chart, over_subjects
from adaptive.views.offered import adaptive_or_404
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.documents.charts import Chart, Stack
from hobit.trial.study import current_study

Results = list[dict[str, Any]]


@access(Permission.VIEW_ALLOCATION)
def history(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    interims = list(interims_for(request.user).exclude(vector=None).defer("subject_table").reverse())
    if not interims:
        return render(request, "adaptive/history.html")
    results = [results_by_arm(request.user, each) for each in interims]
    best = [next(arm for arm in arms if arm["is_best"]) for arms in results]
    most = max(current_study().trial.max_subjects, interims[-1].enrolled)
    path = [(interim.enrolled, arm["p_better"]) for interim, arm in zip(interims, best, strict=True)]
    context = {
        "boundaries": boundary_chart(
            "The probability that the best arm beats control, at each interim",
            path,
            interims[-1].design,
            most,
        ),
        "rates": [
            (arm["name"], _rate_chart(interims, results, index)) for index, arm in enumerate(results[0])
        ],
        "vectors": [
            Stack(str(interim), [(arm["name"], arm["allocation"]) for arm in arms])
            for interim, arms in zip(interims, results, strict=True)
        ],
        "lines": list(zip(interims, results, best, strict=True)),
    }
    return render(request, "adaptive/history.html", context)


def _rate_chart(interims: Sequence[Interim], results: Sequence[Results], index: int) -> Chart:
    def line(arm: int, sds: int = 0) -> list[tuple[float, float]]:
        return [
            (interim.enrolled, 100 * (arms[arm]["mean"] + sds * arms[arm]["sd"]))
            for interim, arms in zip(interims, results, strict=True)
        ]

    chart = over_subjects(
        f"The rate of {results[0][index]['name']} at each interim", interims[-1].enrolled, small=True
    )
    chart.add_area([*line(index, 1), *reversed(line(index, -1))])
    if index:
        chart.add_line("Control", "reference", [line(0)])
    chart.add_line("Mean", "", [line(index)])
    chart.add_dots(line(index))
    return chart
