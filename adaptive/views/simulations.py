"""The simulator's pages: start a simulation or a forecast, follow it, and read its results."""

import json
from typing import Any
from uuid import uuid4

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from adaptive.actions.simulations import MAX_TRIALS, cancel_simulation, start_forecast, start_simulation
from adaptive.design import parse_closed_arms
from adaptive.models import Simulation
from adaptive.selectors import simulations_for
from adaptive.simulator.changes import KEYS, parse_changes
from adaptive.simulator.definition import load_assumptions
from adaptive.simulator.plan import parse_rates
from adaptive.simulator.question import Question
from adaptive.simulator.text import COLUMNS
from adaptive.views.availability import adaptive_or_404
from adaptive.views.charts import ENDINGS, boundary_chart, endings_stack, selection_stack
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.documents.charts import Stack
from hobit.errors import Refused
from hobit.trial.study import current_study
from hobit.web.downloads import download
from hobit.web.forms import PlainForm, attempt

MAX_LISTED = 100
DECISIONS = {**ENDINGS, "success": ENDINGS["final_success"]}


class RequestKeyForm(PlainForm):
    """A form with a hidden key, so that submitting it twice starts only one run."""

    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)


class SimulationForm(RequestKeyForm):
    table = forms.ChoiceField(label="Conditions")
    scenario = forms.ChoiceField(required=False)
    rates = forms.CharField(
        label="Or your own rates",
        required=False,
        max_length=500,
        help_text="One for each arm, control first: 0.4, 0.5, …",
    )
    trials = forms.IntegerField(
        label="Trials per scenario",
        min_value=1,
        max_value=MAX_TRIALS,
        initial=2000,
        help_text=f"1 to {MAX_TRIALS:,}",
    )
    seed = forms.IntegerField(
        min_value=0, max_value=2**32 - 1, initial=1, help_text="The same seed gives the same result"
    )
    changes = forms.CharField(
        label="Parameters to change",
        required=False,
        max_length=5000,
        widget=forms.Textarea({"rows": 2, "spellcheck": "false"}),
        help_text="One per line, such as accrual_per_week=2 or model=emax",
    )
    closed_arms = forms.CharField(
        required=False, max_length=200, help_text="The numbers of arms to leave out, such as 3, 5"
    )
    balance = forms.BooleanField(label="Randomize by the live balancing rule (slower)", required=False)
    by_score = forms.BooleanField(label="Analyze the sliding score", required=False)

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        assumptions = load_assumptions(settings.HOBIT_STUDY)
        tables = [(name, _readable(name)) for name in assumptions.tables]
        scenarios = [(name, _readable(name)) for name in assumptions.scenarios]
        self.fields["table"] = forms.ChoiceField(label="Conditions", choices=tables)
        self.fields["scenario"] = forms.ChoiceField(required=False, choices=[("", "All"), *scenarios])


@access(Permission.SIMULATE)
def simulations(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    form = SimulationForm.of(request)
    # `attempt` returns only whether it succeeded, so `start` leaves the new simulation here.
    started = []

    def start(typed: dict[str, Any]) -> None:
        question = Question(
            table=typed["table"],
            scenario=typed["scenario"],
            rates=parse_rates(typed["rates"]) if typed["rates"] else (),
            changes=parse_changes(typed["changes"].splitlines()),
            balance=typed["balance"],
            by_score=typed["by_score"],
            closed_arms=parse_closed_arms(typed["closed_arms"]),
        )
        run = start_simulation(
            question=question,
            trials=typed["trials"],
            seed=typed["seed"],
            request_key=typed["request_key"],
            by=request.user,
        )
        started.append(run)

    if attempt(form, start):
        return redirect("simulation", started[0].number)
    runs = simulations_for(request.user)
    forecast = runs.filter(is_forecast=True, status=Simulation.Status.FINISHED).first()
    listed = list(runs.defer("plans", "rows")[:MAX_LISTED])
    context = {
        "form": form,
        "keys": KEYS,
        "forecast_key": uuid4(),
        "forecast": forecast,
        "stacks": _endings_stacks(forecast),
        "simulations": listed,
        "is_changing": any(not run.finished_at for run in listed),
    }
    return render(request, "adaptive/simulations.html", context)


@access(Permission.SIMULATE)
@require_POST
def forecast(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    form = RequestKeyForm.of(request)
    key = form.cleaned_data["request_key"] if form.is_valid() else uuid4()
    try:
        run = start_forecast(request_key=key, by=request.user)
    except Refused as refusal:
        messages.error(request, str(refusal))
        return redirect("simulations")
    return redirect("simulation", run.number)


@access(Permission.SIMULATE)
def simulation(request: SignedInRequest, number: int) -> HttpResponse:
    run = get_object_or_404(simulations_for(request.user), number=number)
    plan = run.plans[0]
    # A plan that was stored by an earlier release has no closed arms.
    closed_arms = plan["design"].get("closed_arms", ())
    context = {
        "simulation": run,
        "plan": plan,
        "closed_arms": [current_study().arm(number).name for number in closed_arms],
        "is_changing": not run.finished_at,
    }
    if run.rows:
        shown = _row_of_scenario(run.rows, request.GET.get("scenario"))
        context |= {
            "stacks": _endings_stacks(run),
            "lines": [(_readable(row["scenario"]), row, _cells(row)) for row in run.rows],
            "selections": [selection_stack(_label(row), row, current_study()) for row in run.rows],
            "shown": shown,
            "examples": [_example(analyses, plan) for analyses in shown["examples"]],
        }
    return render(request, "adaptive/simulation.html", context)


@access(Permission.SIMULATE)
@require_POST
def cancel(request: SignedInRequest, number: int) -> HttpResponse:
    run = get_object_or_404(simulations_for(request.user), number=number)
    cancel_simulation(number=run.number, by=request.user)
    return redirect("simulation", number)


@access(Permission.SIMULATE)
def rows_file(request: SignedInRequest, number: int) -> HttpResponse:
    """Download a finished simulation's results as JSON."""
    run = get_object_or_404(simulations_for(request.user).filter(rows__isnull=False), number=number)
    return download(request, json.dumps(run.rows, indent=1).encode(), f"simulation-{number}.json")


def _row_of_scenario(rows: list[dict[str, Any]], scenario: str | None) -> dict[str, Any]:
    """Return the scenario's row, or the first row if there is no such scenario."""
    for row in rows:
        if row["scenario"] == scenario:
            return row
    return rows[0]


def _readable(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _label(row: dict[str, Any]) -> str:
    """Return the scenario's name. A forecast, which assumes no rates, is labeled as the live trial."""
    return _readable(row["scenario"]) if row["rates"] else "This trial"


def _endings_stacks(simulation: Simulation | None) -> list[Stack]:
    if simulation is None or not simulation.rows:
        return []
    return [endings_stack(_label(row), row) for row in simulation.rows]


def _cells(row: dict[str, Any]) -> list[dict[str, Any]]:
    """Return each operating characteristic with its standard error, and its published figure if any."""
    cells = []
    for name, (_, places, published_places) in COLUMNS.items():
        published = ""
        if "published" in row:
            published = f"{row['published'][name]:.{published_places}f}"
        cells.append(
            {
                "value": row[name],
                "error": row["standard_errors"][name],
                "places": places,
                "published": published,
                "differs": name in row.get("differs", ()),
            }
        )
    return cells


def _example(analyses: list[dict[str, Any]], plan: dict[str, Any]) -> dict[str, Any]:
    """Return the title, best arm and chart of one virtual trial, given its analyses in order."""
    last = analyses[-1]
    title = f"{DECISIONS[last['decision']]} at {sum(last['enrolled'])} subjects"
    path = [(sum(analysis["enrolled"]), analysis["p_better"]) for analysis in analyses]
    return {
        "title": title,
        "best": current_study().arm(last["best_arm"]).name,
        "chart": boundary_chart(title, path, plan["design"], plan["max_subjects"], small=True),
    }
