"""The unblinded statistician's pages for two assignments, and for a restore."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from crfs.casebooks.catalog import installed_forms
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.trial.study import current_study
from hobit.trial.times import show_instant
from hobit.web.forms import PlainForm, ReasonField, attempt
from randomization.actions.reconciling import LostAssignment, reconcile, reopen_after_restore
from randomization.arm_names import named_arms
from randomization.arm_status import pending_orders, signed_orders
from randomization.models import Assignment, Reconciliation, RestoreHold
from randomization.selectors import unconfirmed_reconciliations
from randomization.state import restore_hold
from randomization.views.instants import InstantForm

EVIDENCE_HELP = (
    "Such as the site's printout, the chart, or whom you spoke to. Only statisticians can read it."
)
# What `_describe` reads of a reconciliation's two assignments.
RELATED_ROWS = [
    "standing__subject__site",
    "standing__superseded_for__site",
    "standing__envelope",
    "superseded__subject__site",
    "superseded__superseded_for__site",
    "superseded__envelope",
]


class ReopenForm(PlainForm):
    arms_are_right = forms.BooleanField(
        label="Each arm's state is as listed above, and no later order was lost",
        error_messages={"required": "Check the arms' states before you reopen randomization."},
    )
    reason = ReasonField(label="How do you know that no assignment is missing?")


class PairForm(PlainForm):
    """Asks which of a patient's two assignments stands."""

    standing = forms.TypedChoiceField(
        label="Which did the site learn first?", coerce=int, widget=forms.RadioSelect
    )
    evidence = ReasonField(label="Evidence", help_text=EVIDENCE_HELP)


class StudyIdField(forms.CharField):
    """Takes a study ID in upper or lower case."""

    def __init__(self, **options: Any) -> None:
        super().__init__(max_length=16, **options)

    def to_python(self, value: Any) -> str:
        return (super().to_python(value) or "").upper()


class AssignmentField(StudyIdField):
    """Takes a study ID, and gives that subject's assignment."""

    def clean(self, value: Any) -> Assignment:
        study_id = super().clean(value)
        assignment = Assignment.objects.filter(subject__study_id=study_id).first()
        if assignment is None:
            raise forms.ValidationError(f"No randomized subject has the ID {study_id}.")
        return assignment


class DuplicateForm(PlainForm):
    """Asks for the two study IDs of a patient who was randomized twice."""

    standing = AssignmentField(label="Study ID whose treatment the site learned first")
    superseded = AssignmentField(label="Study ID of the second entry")
    evidence = ReasonField(label="Evidence", help_text=EVIDENCE_HELP)


class LostAssignmentForm(InstantForm):
    """Asks for an assignment that a restore lost, with a field for each of the study's covariates."""

    site = forms.ModelChoiceField(Site.objects.all(), to_field_name="number", empty_label="Choose a site")
    study_id = StudyIdField(label="Study ID", help_text="The one that the patient was given at the time.")
    arm = forms.TypedChoiceField(label="Treatment", coerce=int)
    day = forms.CharField(
        label="Date of randomization", max_length=40, widget=forms.TextInput({"type": "date"})
    )
    time = forms.CharField(
        label="Time of randomization", max_length=40, help_text="On the site's 24-hour clock."
    )

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        study = current_study()
        catalog = installed_forms()
        screening = catalog.current(study.screening.form)
        arms = [(number, arm.name) for number, arm in enumerate(study.arms, start=1)]
        _set_choices(self.fields["arm"], [("", "Choose a treatment"), *arms])
        for name in study.randomization.covariates:
            field = screening.by_name[name]
            low, high = field.limits or (-1e6, 1e6)
            self.fields[f"covariate_{name}"] = forms.FloatField(
                label=field.label,
                required=False,
                min_value=low,
                max_value=high,
                help_text="As at randomization. Leave it blank if the screening form has it.",
            )
        self.fields["evidence"] = ReasonField(label="Evidence", help_text=EVIDENCE_HELP)
        self.order_fields(["site", "study_id", "arm", "day", "time", "fold"])

    def clean(self) -> dict[str, Any]:
        if site := self.cleaned_data.get("site"):
            self.read_instant("randomized_at", site.zone)
        return self.cleaned_data

    def lost_assignment(self) -> LostAssignment:
        entered = self.cleaned_data
        covariates = {}
        for name in current_study().randomization.covariates:
            value = entered[f"covariate_{name}"]
            if value is not None:
                covariates[name] = value
        return LostAssignment(
            entered["site"], entered["study_id"], entered["arm"], entered["randomized_at"], covariates
        )


@access(Permission.RECONCILE)
def overview(request: SignedInRequest) -> HttpResponse:
    """List the reconciliations, and reopen randomization after a restore."""
    form = ReopenForm.of(request)
    if attempt(form, lambda entered: reopen_after_restore(reason=entered["reason"], by=request.user)):
        messages.success(request, "The restore is reconciled, and the sites have been told.")
        return redirect("reconcile")
    unconfirmed_keys = set(unconfirmed_reconciliations().values_list("pk", flat=True))
    rows = []
    for reconciliation in Reconciliation.objects.select_related("made_by", *RELATED_ROWS).order_by("-pk"):
        superseded = reconciliation.superseded
        row = {
            "reconciliation": reconciliation,
            "standing": _describe(reconciliation.standing),
            "superseded": _describe(superseded) if superseded else None,
            "is_waiting": reconciliation.pk in unconfirmed_keys,
        }
        rows.append(row)
    context = {
        "hold": restore_hold(),
        "arms": _arm_states(request.user),
        "was_restored": RestoreHold.objects.exists(),
        "form": form,
        "rows": rows,
    }
    return render(request, "randomization/reconcile.html", context)


def _arm_states(user: User) -> list[dict[str, Any]]:
    """Return each active arm with its latest order, and whether another awaits a second signature."""
    latest_orders = {order.arm: order for order in signed_orders()}
    pending_arms = set(pending_orders().values_list("arm", flat=True))
    return [
        {"label": arm.label, "order": latest_orders.get(number), "is_pending": number in pending_arms}
        for number, arm in named_arms(user).items()
    ]


@access(Permission.RECONCILE)
def settle_pair(request: SignedInRequest, number: int) -> HttpResponse:
    """Confirm or reverse an earlier choice between two assignments."""
    reconciliation = get_object_or_404(
        Reconciliation.objects.select_related(*RELATED_ROWS), pk=number, superseded__isnull=False
    )
    assert reconciliation.superseded is not None
    pair = {assignment.pk: assignment for assignment in (reconciliation.standing, reconciliation.superseded)}
    form = PairForm.of(request)
    choices = [(key, _describe(pair[key], with_state=True)) for key in sorted(pair)]
    _set_choices(form.fields["standing"], choices)

    def save(entered: dict[str, Any]) -> None:
        standing_key = entered["standing"]
        [superseded_key] = pair.keys() - {standing_key}
        reconcile(
            standing=pair[standing_key],
            superseded=pair[superseded_key],
            evidence=entered["evidence"],
            by=request.user,
        )

    is_done = attempt(form, save)
    lead = "The one that the site learned first stands. The other is kept, and counts toward nothing."
    return _redirect_or_render(request, form, is_done, "Settle two assignments", lead)


@access(Permission.RECONCILE)
def settle_double(request: SignedInRequest) -> HttpResponse:
    """Settle the assignments of one patient who was randomized under two study IDs."""
    form = DuplicateForm.of(request)
    is_done = attempt(form, lambda entered: reconcile(by=request.user, **entered))
    lead = "The second entry goes on the screen failure log. Its assignment counts toward nothing."
    return _redirect_or_render(request, form, is_done, "One patient under two study IDs", lead)


@access(Permission.RECONCILE)
def enter_lost(request: SignedInRequest) -> HttpResponse:
    """Enter an assignment that a restore lost."""
    form = LostAssignmentForm.of(request)

    def save(entered: dict[str, Any]) -> None:
        reconcile(standing=form.lost_assignment(), evidence=entered["evidence"], by=request.user)

    is_done = attempt(form, save)
    lead = (
        "It supersedes any assignment that this subject has had since. To correct a mistake, enter it again."
    )
    return _redirect_or_render(request, form, is_done, "Enter a lost assignment", lead)


def home_panel(user: User) -> dict[str, Any] | None:
    hold = restore_hold()
    waiting = unconfirmed_reconciliations().count()
    if not hold and not waiting:
        return None
    return {"hold": hold, "waiting": waiting}


def _redirect_or_render(
    request: SignedInRequest, form: PlainForm, is_done: bool, title: str, lead: str
) -> HttpResponse:
    if is_done:
        messages.success(request, "It is recorded, and the site has been told.")
        return redirect("reconcile")
    return render(request, "randomization/settle.html", {"form": form, "title": title, "lead": lead})


def _set_choices(field: forms.Field, choices: list[tuple[Any, str]]) -> None:
    assert isinstance(field, forms.ChoiceField)
    field.choices = choices


def _describe(assignment: Assignment, *, with_state: bool = False) -> str:
    """Return one line that gives the patient, the arm, and how and when it was assigned."""
    patient = assignment.patient
    zone = patient.site.zone
    when = show_instant(assignment.randomized_at, zone)
    if assignment.envelope:
        how = f"envelope {assignment.envelope.number}, opened {when}"
    elif assignment.was_lost:
        how = f"randomized {when}, entered on evidence"
    elif assignment.shown_at:
        how = f"drawn online {when}, first shown {show_instant(assignment.shown_at, zone)}"
    else:
        how = f"drawn online {when}, with no record of being shown"
    text = f"{patient}: {current_study().arm(assignment.arm).name}, {how}"
    if with_state and assignment.superseded_for is None:
        text += " (stands now)"
    return text
