import json
from typing import Any
from uuid import uuid4

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from adaptive.actions.simulations import MOST_TRIALS, cancel_simulation, start_forecast, start_simulation
from adaptive.models import Simulation
from adaptive.selectors import simulations_for
from adaptive.simulator.changes import KEYS, parse_changes
from adaptive.simulator.definition import load_assumptions
from adaptive.simulator.plan import parse_rates
from adaptive.simulator.question import Question
from adaptive.simulator.text import COLUMNS
from adaptive.views.charts import ENDINGS, boundary_chart, endings_stack, selection_stack
from adaptive.views.offered import adaptive_or_404
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.documents.charts import Stack
from hobit.errors import Refused
from hobit.trial.study import current_study
from hobit.web.downloads import download
from hobit.web.forms import PlainForm, attempt

LISTED = 100
DECISIONS = {**ENDINGS, "success": ENDINGS["final_success"]}


class KeyedForm(PlainForm):
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)


class SimulationForm(KeyedForm):
    table = forms.ChoiceField(label="Conditions")
    scenario = forms.ChoiceField(required=False)
    rates = forms.CharField(
        label="Or your own rates",
        required=False,
        max_length=500,
        help_text="One for each arm, control first: 0.4, 0.5, …",
    )
    trials = forms.IntegerField(
        label="Trials a scenario",
        min_value=1,
        max_value=MOST_TRIALS,
        initial=2000,
        help_text=f"1 to {MOST_TRIALS:,}",
    )
    seed = forms.IntegerField(
        min_value=0, max_value=2**32 - 1, initial=1, help_text="The same seed gives the same result"
    )
    changes = forms.CharField(
        label="Numbers to change",
        required=False,
        max_length=5000,
        widget=forms.Textarea({"rows": 2, "spellcheck": "false"}),
        help_text="One a line, such as accrual_per_week=2 or model=emax",
    )
    balance = forms.BooleanField(label="Randomize by the live balancing rule (slower)", required=False)
    by_score = forms.BooleanField(label="Analyze the sliding score", required=False)

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        assumptions = load_assumptions(settings.HOBIT_STUDY)
        self.fields["table"] = forms.ChoiceField(
            label="Conditions", choices=[(each, _words(each)) for each in assumptions.tables]
        )
        self.fields["scenario"] = forms.ChoiceField(
            required=False, choices=[("", "All"), *((each, _words(each)) for each in assumptions.scenarios)]
        )


@access(Permission.SIMULATE)
def simulations(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    form, started = SimulationForm.of(request), []

    def start(typed: dict[str, Any]) -> None:
        question = Question(
            table=typed["table"],
            scenario=typed["scenario"],
            rates=parse_rates(typed["rates"]) if typed["rates"] else (),
            changes=parse_changes(typed["changes"].splitlines()),
            balance=typed["balance"],
            by_score=typed["by_score"],
        )
        options = {name: typed[name] for name in ("trials", "seed", "request_key")}
        started.append(start_simulation(question=question, by=request.user, **options))

    if attempt(form, start):
        return redirect("simulation", started[0].number)
    runs = simulations_for(request.user)
    forecast = runs.filter(is_forecast=True, status=Simulation.Status.FINISHED).first()
    listed = list(runs.defer("plans", "rows")[:LISTED])
    context = {
        "form": form,
        "keys": KEYS,
        "forecast_key": uuid4(),
        "forecast": forecast,
        "stacks": _stacks(forecast),
        "simulations": listed,
        "is_changing": any(not each.finished_at for each in listed),
    }
    return render(request, "adaptive/simulations.html", context)


@access(Permission.SIMULATE)
@require_POST
def forecast(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    form = KeyedForm.of(request)
    try:
        key = form.cleaned_data["request_key"] if form.is_valid() else uuid4()
        return redirect("simulation", start_forecast(request_key=key, by=request.user).number)
    except Refused as refusal:
        messages.error(request, str(refusal))
        return redirect("simulations")


@access(Permission.SIMULATE)
def simulation(request: SignedInRequest, number: int) -> HttpResponse:
    found = get_object_or_404(simulations_for(request.user), number=number)
    context = {"simulation": found, "plan": found.plans[0], "is_changing": not found.finished_at}
    if found.rows:
        shown = next(
            (row for row in found.rows if row["scenario"] == request.GET.get("scenario")), found.rows[0]
        )
        context |= {
            "stacks": _stacks(found),
            "lines": [(_words(row["scenario"]), row, _cells(row)) for row in found.rows],
            "selections": [selection_stack(_label(row), row, current_study()) for row in found.rows],
            "shown": shown,
            "examples": [_example(analyses, found.plans[0]) for analyses in shown["examples"]],
        }
    return render(request, "adaptive/simulation.html", context)


@access(Permission.SIMULATE)
@require_POST
def cancel(request: SignedInRequest, number: int) -> HttpResponse:
    cancel_simulation(
        number=get_object_or_404(simulations_for(request.user), number=number).number, by=request.user
    )
    return redirect("simulation", number)


@access(Permission.SIMULATE)
def rows_file(request: SignedInRequest, number: int) -> HttpResponse:
    found = get_object_or_404(simulations_for(request.user).filter(rows__isnull=False), number=number)
    return download(request, json.dumps(found.rows, indent=1).encode(), f"simulation-{number}.json")


def _words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _label(row: dict[str, Any]) -> str:
    return _words(row["scenario"]) if row["rates"] else "This trial"


def _stacks(simulation: Simulation | None) -> list[Stack]:
    return [endings_stack(_label(row), row) for row in (simulation and simulation.rows) or []]


def _cells(row: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "value": row[name],
            "error": row["standard_errors"][name],
            "places": places,
            "published": f"{row['published'][name]:.{their_places}f}" if "published" in row else "",
            "differs": name in row.get("differs", ()),
        }
        for name, (_, places, their_places) in COLUMNS.items()
    ]


def _example(analyses: list[dict[str, Any]], plan: dict[str, Any]) -> dict[str, Any]:
    last = analyses[-1]
    title = f"{DECISIONS[last['decision']]} at {sum(last['enrolled'])} subjects"
    path = [(sum(each["enrolled"]), each["p_better"]) for each in analyses]
    return {
        "title": title,
        "best": current_study().arm(last["best_arm"]).name,
        "chart": boundary_chart(title, path, plan["design"], plan["max_subjects"], small=True),
    }
