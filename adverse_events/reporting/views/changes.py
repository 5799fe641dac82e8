"""The pages with a form that opens a reportable matter or records something about one."""

from collections.abc import Callable
from typing import Any

from django.contrib import messages
from django.forms import Form
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from adverse_events.models import Matter, Notification, RequiredReport, Trigger
from adverse_events.reporting import forms, selectors
from adverse_events.reporting.actions import by_hand, letters, matters, telling
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for, subjects_for
from hobit.trial.study import current_study
from hobit.web.forms import ReasonForm, attempt
from regulatory.approval import approval_of


@access(Permission.ENTER_SITE_FORMS)
def report_device_problem(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = get_object_or_404(sites_for(request.user, Permission.ENTER_SITE_FORMS), number=site_number)
    return _handle(
        request,
        forms.DeviceProblemForm.of(request, site=site),
        lambda entered: by_hand.report_device_problem(site=site, by=request.user, **entered),
        title=f"Report a device problem at {site}",
        lead="For a fault that injured nobody. If a subject was harmed, report an event on their page.",
        button="Report the problem",
        success="The problem is reported, and the internal medical monitor is told.",
    )


@access(Permission.ENTER_SITE_FORMS)
def report_about_subject(request: SignedInRequest) -> HttpResponse:
    subjects = subjects_for(request.user, Permission.ENTER_SITE_FORMS)
    return _handle(
        request,
        forms.SubjectMatterForm.of(request, subjects=subjects),
        lambda entered: by_hand.report_about_subject(by=request.user, **entered),
        title="Report an emergency deviation, or treatment without consent",
        lead="This tells the sponsor, and starts the clock for your IRB. Check that it is not listed yet.",
        button="Report it",
        success="It is reported, and the internal medical monitor is told.",
    )


@access(Permission.FILE_SAFETY_REPORTS)
def record_trial_end(request: SignedInRequest) -> HttpResponse:
    return _handle(
        request,
        forms.TrialEndForm.of(request),
        lambda entered: by_hand.record_trial_end(by=request.user, **entered),
        title="Record the end of the trial",
        lead="This starts the clocks of the last reports. They start by themselves once enrollment is closed "
        "and every subject has an end of study.",
        button="Record the end",
        success="The end of the trial is recorded.",
    )


@access(Permission.REVIEW_EVENTS)
def assess(request: SignedInRequest, code: str) -> HttpResponse:
    matter = _matter_or_404(request, code)
    return _handle(
        request,
        forms.AssessmentForm.of(request, matter=matter, initial={"text": matter.assessment}),
        lambda entered: by_hand.assess(matter=matter, by=request.user, **entered),
        matter=matter,
        title=f"Assess: {matter.get_trigger_display().lower()}",
        lead="If the sponsor must report it, saving shows the principal investigator its site, subject, "
        "dates and description, and your assessment. That is an unblinding, and cannot be undone.",
        quoted=matter.description,
        button="Save the assessment",
        success="The assessment is recorded.",
    )


@access(Permission.FILE_SAFETY_REPORTS)
def judge_risk(request: SignedInRequest, code: str) -> HttpResponse:
    matter = _matter_or_404(request, code)
    return _handle(
        request,
        forms.RiskForm.of(request),
        lambda entered: by_hand.judge_unreasonable_risk(origin=matter, by=request.user, **entered),
        matter=matter,
        title="Judge it an unreasonable risk",
        lead="The part of the trial that carries the risk must then be ended, under a clock.",
        button="Record the judgment and tell the sites",
        success="The judgment is recorded, and every site is warned. Now stop enrollment, or suspend an arm.",
    )


@access(Permission.FILE_SAFETY_REPORTS)
def lift_warning(request: SignedInRequest, code: str) -> HttpResponse:
    matter = _matter_or_404(request, code)
    return _handle(
        request,
        forms.LiftForm.of(request),
        lambda entered: by_hand.lift_warning(risk=matter, by=request.user, **entered),
        matter=matter,
        title="Lift the warning to sites",
        lead="Sites are emailed this, and no longer see the warning. Enrollment stays as it is.",
        button="Lift the warning",
        success="The warning is lifted.",
    )


@access(Permission.VIEW_REQUIRED_REPORTS)
def correct_dates(request: SignedInRequest, code: str) -> HttpResponse:
    matter = _matter_or_404(request, code)
    names = selectors.dates_open_to(request.user, matter)
    site = matter.site
    if site is None or not names:
        raise NotAllowed("Your role may not correct these dates.")
    instants = {
        "occurred_on": matter.occurred_at,
        "learned_on": matter.learned_at,
        "notice_on": matter.notice_at,
    }
    initial = {name: site.date_of(instants[name]) for name in names}

    def correct(entered: dict[str, Any]) -> None:
        days = {name: entered[name] for name in names}
        by_hand.correct_dates(matter=matter, days=days, reason=entered["reason"], by=request.user)

    return _handle(
        request,
        forms.DatesForm.of(request, names=names, initial=initial),
        correct,
        matter=matter,
        title="Correct the dates",
        lead="The deadlines follow them. The audit trail keeps the old dates.",
        button="Save the dates",
        success="The dates are corrected.",
    )


@access(Permission.VIEW_REQUIRED_REPORTS)
def cancel(request: SignedInRequest, code: str) -> HttpResponse:
    matter = _matter_or_404(request, code)
    _require(selectors.may_cancel(request.user, matter))
    return _handle(
        request,
        ReasonForm.of(request),
        lambda entered: matters.cancel_matter(matter=matter, by=request.user, **entered),
        matter=matter,
        title=f"Mark {matter} as needing no report",
        lead="For something that was entered by mistake or twice, or that does not apply. Its clocks stop.",
        button="No report is needed",
        success=f"{matter} is cancelled.",
    )


@access(Permission.VIEW_REQUIRED_REPORTS)
def record_told(request: SignedInRequest, code: str, name: str) -> HttpResponse:
    report = _report_or_404(request, code, name)
    _require(selectors.may_record(request.user, report))
    return _handle(
        request,
        forms.ToldForm.of(request, report=report),
        lambda entered: telling.record_told(report=report, by=request.user, **entered),
        matter=report.matter,
        title=report.label,
        lead="Record what was done outside this system. The clock stops on the day of the last.",
        button="Record it",
        success="That is recorded.",
    )


@access(Permission.VIEW_REQUIRED_REPORTS)
def retract(request: SignedInRequest, code: str, name: str, number: int) -> HttpResponse:
    report = _report_or_404(request, code, name)
    _require(selectors.may_record(request.user, report))
    notification = get_object_or_404(Notification, report=report, pk=number)
    return _handle(
        request,
        ReasonForm.of(request),
        lambda entered: telling.retract(notification=notification, by=request.user, **entered),
        matter=report.matter,
        title=f"Take back: {notification}",
        lead="For an entry that is wrong. The clock runs again until the right one is recorded.",
        button="Take it back",
        success="The entry is taken back.",
    )


@access(Permission.VIEW_REQUIRED_REPORTS)
def send_letter(request: SignedInRequest, code: str, name: str) -> HttpResponse:
    report = _report_or_404(request, code, name)
    _require(selectors.may_send_letter(request.user, report))
    return _handle(
        request,
        forms.LetterForm.of(request, initial={"text": _draft_letter(request.user, report)}),
        lambda entered: letters.send_letter(report=report, by=request.user, **entered),
        matter=report.matter,
        title=f"Send to every site: {report.label}",
        lead="Each investigator counts as told once the email has gone, and each IRB once its site has "
        "recorded the submission.",
        button="Send the notices",
        success="The notices are on their way.",
    )


def _draft_letter(user: User, report: RequiredReport) -> str:
    matter = report.matter
    paragraphs = [f"{current_study().trial.name}: {report.label} ({matter})."]
    if selectors.sees_details(user, matter):
        if device := matter.device:
            model = device.model_number or "not recorded"
            paragraphs.append(f"Device: {device.brand_name}, {device.common_name}, model {model}.")
        paragraphs += [matter.description, matter.assessment]
        for risk in matter.risks.filter(cancelled_at=None):
            paragraphs.append(f"The sponsor has judged this an unreasonable risk: {risk.description}")
    if (
        matter.trigger == Trigger.IRB_WITHDRAWAL
        and matter.site
        and not approval_of(matter.site, clock.now()).withdrawal
    ):
        paragraphs.append("The IRB has since given its approval again.")
    paragraphs.append("Please submit this notice to your IRB, and record the date.")
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)


def _matter_or_404(request: SignedInRequest, code: str) -> Matter:
    return get_object_or_404(selectors.matters_for(request.user), code=code)


def _report_or_404(request: SignedInRequest, code: str, name: str) -> RequiredReport:
    return get_object_or_404(_matter_or_404(request, code).reports, name=name)


def _require(is_allowed: bool) -> None:
    if not is_allowed:
        raise NotAllowed("Your role may not do that here.")


def _handle(
    request: SignedInRequest,
    form: Form,
    act: Callable[[dict[str, Any]], Matter | None],
    *,
    success: str,
    matter: Matter | None = None,
    **words: str,
) -> HttpResponse:
    """Show the form or run its action. On success, go to the matter that it made, or else back."""
    back = matter.address if matter else reverse("required_reports")
    made: list[Matter | None] = []
    if attempt(form, lambda entered: made.append(act(entered))):
        messages.success(request, success)
        return redirect(made[0].address if made[0] else back)
    context = {"form": form, "back": back, "code": matter.code if matter else ""}
    return render(request, "adverse_events/reporting/change.html", context | words)
