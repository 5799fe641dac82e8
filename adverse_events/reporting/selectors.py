"""Who sees which reportable matters and how much of them, and who may act on each."""

from django.db.models import Prefetch, Q, QuerySet

from adverse_events.models import (
    REPORTED_BY_SITES,
    REVEALING,
    Case,
    Matter,
    Notice,
    Notification,
    Party,
    RequiredReport,
    Trigger,
)
from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission

Owner = RequiredReport.Owner


def matters_for(user: User) -> QuerySet[Matter]:
    """Return the matters that the user may open, whether in full or blinded."""
    visible = within_scope(user, Permission.ENTER_SITE_FORMS)
    if can(user, Permission.REVIEW_EVENTS):
        visible |= Q(pk__isnull=False)
    if can(user, Permission.FILE_SAFETY_REPORTS):
        # That an investigator owes a report of an event would give away the site's opinion of it.
        visible |= ~Q(trigger=Trigger.ADVERSE_EFFECT)
    if can(user, Permission.SEND_NOTICES):
        visible |= ~Q(trigger__in=REVEALING)
    return Matter.objects.filter(visible).select_related("site", "subject", "case")


def matters_in_full(user: User) -> QuerySet[Matter]:
    """Return the matters whose details the user may see by their role alone, without an unblinding."""
    return matters_for(user).filter(~Q(trigger__in=REVEALING) | within_scope(user, Permission.VIEW_ARM))


def reports_for(user: User, matters: QuerySet[Matter]) -> QuerySet[RequiredReport]:
    """Return the reports of these matters, which the user sees in full, without the sponsor's for a site."""
    reports = RequiredReport.objects.filter(matter__in=matters.values("pk"))
    return reports if _is_on_sponsors_side(user) else reports.filter(owner=Owner.INVESTIGATOR)


def _is_on_sponsors_side(user: User) -> bool:
    return can(user, Permission.VIEW_RELATED_EVENTS) or can(user, Permission.REVIEW_EVENTS)


def sees_details(user: User, matter: Matter) -> bool:
    """Whether a user who may open the matter may also see its site, subject, dates and description."""
    if not matter.reveals_arm or can(user, Permission.VIEW_ARM, site=matter.site):
        return True
    return matter.is_unblinded and can(user, Permission.FILE_SAFETY_REPORTS)


def sees_report(user: User, report: RequiredReport) -> bool:
    """Whether a user who may open the matter may see this report of it. A site sees only its own."""
    matter = report.matter
    if report.owner == Owner.INVESTIGATOR:
        return sees_details(user, matter)
    return _is_on_sponsors_side(user)


def with_reports(matters: QuerySet[Matter]) -> QuerySet[Matter]:
    """Fetch the matters' reports with them, each with its clock and recipients."""
    recipients = Prefetch("notifications", Notification.objects.select_related("site", "recorded_by"))
    reports = RequiredReport.objects.select_related("clock__site").prefetch_related(recipients)
    return matters.prefetch_related(Prefetch("reports", reports))


def may_record(user: User, report: RequiredReport) -> bool:
    """Whether the user may record who was told."""
    matter = report.matter
    if report.owner == Owner.INVESTIGATOR:
        return can(user, Permission.ENTER_SITE_FORMS, site=matter.site)
    if can(user, Permission.FILE_SAFETY_REPORTS):
        return True
    return can(user, Permission.SEND_NOTICES) and not matter.reveals_arm


def may_send_letter(user: User, report: RequiredReport) -> bool:
    """Whether the user may send this report to the sites. An event's goes as its case's safety notice."""
    if report.owner != Owner.SPONSOR or report.matter.trigger == Trigger.EVALUATION:
        return False
    return _goes_to_sites(report) and may_record(user, report)


def may_cancel(user: User, matter: Matter) -> bool:
    """Whether the user may cancel the matter. The last two are undone where they were recorded."""
    if matter.trigger in REPORTED_BY_SITES:
        # The site cannot take back what the medical monitor has assessed, or the sponsor would stop short.
        is_own_mistake = matter.assessed_at is None and can(
            user, Permission.ENTER_SITE_FORMS, site=matter.site
        )
        return is_own_mistake or can(user, Permission.REVIEW_EVENTS)
    if matter.trigger == Trigger.ADVERSE_EFFECT:
        return can(user, Permission.SIGN_SITE_FORMS, site=matter.site)
    if matter.trigger in (Trigger.EVALUATION, Trigger.IRB_WITHDRAWAL):
        return False
    return can(user, Permission.FILE_SAFETY_REPORTS)


def dates_open_to(user: User, matter: Matter) -> list[str]:
    """Return the names of the dates that the user may correct. Those from data are corrected there."""
    if matter.cancelled_at:
        return []
    if matter.trigger == Trigger.IRB_WITHDRAWAL:
        return ["notice_on"] if can(user, Permission.VIEW_RELATED_EVENTS) else []
    if matter.trigger not in REPORTED_BY_SITES:
        return []
    is_medical_monitor = can(user, Permission.REVIEW_EVENTS)
    names = []
    if matter.reported_by_id and (
        is_medical_monitor or can(user, Permission.ENTER_SITE_FORMS, site=matter.site)
    ):
        names.append("occurred_on")
        if matter.trigger == Trigger.DEVICE_PROBLEM:
            names.append("learned_on")
    if is_medical_monitor:
        names.append("notice_on")
    return names


def may_judge_risk(user: User, matter: Matter) -> bool:
    """Whether the user may judge this event or device problem an unreasonable risk."""
    is_evaluated = matter.trigger in (Trigger.EVALUATION, Trigger.DEVICE_PROBLEM) and matter.is_unblinded
    return is_evaluated and matter.cancelled_at is None and can(user, Permission.FILE_SAFETY_REPORTS)


def may_see_individual_report(user: User, matter: Matter) -> bool:
    """Whether the user may download a device problem's individual safety report."""
    if matter.trigger != Trigger.DEVICE_PROBLEM:
        return False
    is_opened_to_user = matter.is_unblinded and can(user, Permission.FILE_SAFETY_REPORTS)
    return is_opened_to_user or can(user, Permission.REVIEW_EVENTS)


def evaluation_of(case: Case) -> RequiredReport | None:
    """Return the sponsor's latest evaluation of the event, if exposure has been confirmed."""
    return RequiredReport.objects.filter(matter__case=case, matter__trigger=Trigger.EVALUATION).last()


def notices_of(report: RequiredReport) -> QuerySet[Notice]:
    """Return the notices that carry this report to the sites."""
    matter = report.matter
    if matter.trigger == Trigger.EVALUATION:
        return Notice.objects.filter(case=matter.case_id, sent_at__gte=matter.occurred_at)
    if matter.trigger == Trigger.ADVERSE_EFFECT:
        return Notice.objects.filter(case=matter.case_id, site=matter.site_id)
    if report.owner != Owner.SPONSOR or not _goes_to_sites(report):
        return Notice.objects.none()
    return matter.notices.all()


def _goes_to_sites(report: RequiredReport) -> bool:
    return any(notification.site_id for notification in report.notifications.all())


def awaiting_email() -> QuerySet[RequiredReport]:
    """Return the open reports with an investigator who is not yet known to have been told."""
    untold = Notification.objects.filter(party=Party.INVESTIGATOR, told_at=None)
    return RequiredReport.objects.filter(clock__stopped_at=None, pk__in=untold.values("report"))


def trial_end() -> Matter | None:
    return Matter.objects.filter(trigger=Trigger.TRIAL_END, cancelled_at=None).first()


def standing_risks() -> QuerySet[Matter]:
    """Return the unreasonable risks that sites must be warned of. Their descriptions are for any site."""
    return Matter.objects.filter(trigger=Trigger.UNREASONABLE_RISK, cancelled_at=None, lifted_at=None)
