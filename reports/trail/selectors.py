"""Select the audit entries that a user may see and that match their search."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from django.db.models import BooleanField, Model, Q, QuerySet
from django.db.models.expressions import RawSQL

from adverse_events.models import CaseStep, Notice, Notification, Prompt
from adverse_events.reporting.selectors import matters_in_full, reports_for
from crfs.casebooks.catalog import Catalog
from crfs.controls.locks import is_finally_locked
from crfs.definitions.permissions import TO_VIEW
from crfs.models import Attestation, DcrMessage, FormVersion, Lock, MissedVisit, Record
from crfs.selectors.dcrs import dcrs_for
from crfs.selectors.records import records_for
from hobit.accounts.models import AccessReview, Grant, Link, SecondFactor, User
from hobit.accounts.permissions import can, require_somewhere, within_scope
from hobit.accounts.roles import Permission
from hobit.audit.models import AuditEntry
from hobit.trial.models import Site, StudyVersion, Subject
from hobit.trial.selectors import patients_for, subjects_for
from monitoring.models import CheckRun, Departure, SiteVisit
from monitoring.selectors.deviations import deviations_for
from randomization.models import EnrolmentChange, ScreenFailure
from regulatory.details.models import Device, Facility, Sponsor
from regulatory.models import FILINGS, Activation, IrbWithdrawal, RuleSwitch
from regulatory.reconsent.models import ReconsentOrder

SIGN_IN_EVENTS = (
    "sign_in",
    "sign_in_failed",
    "sign_out",
    "session_ended",
    "signing_failed",
    "confirmation_failed",
    "second_factor_failed",
    "recovery_code_used",
    "reset_requested",
    "account_locked",
    "account_unlocked",
)
# Whether an entry changed a field. A record's key is "field", or "group.row.field" in a repeating group.
TOUCHES_FIELD = """EXISTS (
    SELECT
    FROM jsonb_object_keys(CASE jsonb_typeof(new -> 'values') WHEN 'object' THEN new -> 'values' END) key
    WHERE key = %s OR split_part(key, '.', 3) = %s
)"""
# A filter that no row matches.
NOTHING = Q(pk=None)


@dataclass(frozen=True)
class Search:
    """The filters of the audit trail page. An empty one matches everything."""

    subject: str = ""
    form: str = ""
    field: str = ""
    user: str = ""
    since: date | None = None
    until: date | None = None


def entries_for(user: User, search: Search, catalog: Catalog) -> QuerySet[AuditEntry]:
    """Return the entries that the user may see and that match the search, newest first."""
    require_somewhere(user, Permission.VIEW_AUDIT)
    entries = AuditEntry.objects.order_by("-pk")
    if not can(user, Permission.VIEW_ALLOCATION):
        # A list of all entries that reveal the arm would give away the arms' sizes. So until the final
        # lock they are shown only for one subject at a time.
        revealing = bool(search.subject) or is_finally_locked()
        entries = entries.filter(_about_subjects(user, catalog, revealing) | _about_the_trial(user))
    if search.subject:
        subjects = Subject.objects.filter(study_id=search.subject.upper())
        entries = entries.filter(subject_id__in=subjects.values("pk"))
    if search.form:
        records = Record.objects.filter(form=search.form)
        entries = entries.filter(_about_records(records, dcr_forms=[search.form]))
    if search.field:
        touches = RawSQL(TOUCHES_FIELD, [search.field, search.field], output_field=BooleanField())
        entries = entries.filter(touches, table_name=Record._meta.db_table)
    if ":" in search.user:
        # An actor that is not an account has a prefix that ends in a colon, and can be found by that alone.
        entries = entries.filter(actor__istartswith=search.user)
    elif search.user:
        entries = entries.filter(actor=search.user.lower())
    if search.since:
        entries = entries.filter(at__gte=datetime.combine(search.since, time(), UTC))
    if search.until:
        entries = entries.filter(at__lt=datetime.combine(search.until, time(), UTC) + timedelta(days=1))
    return entries


def _about_rows(rows: QuerySet[Model]) -> Q:
    return Q(table_name=rows.model._meta.db_table, row_id__in=rows.values("pk"))


def _about_tables(*models: type[Model]) -> Q:
    return Q(table_name__in=[model._meta.db_table for model in models])


def _about_records(records: QuerySet[Record], dcr_forms: list[str]) -> Q:
    """Match entries about these records, their attestations and locks, and the DCRs on `dcr_forms`."""
    return (
        _about_rows(records)
        | _about_rows(Attestation.objects.filter(record__in=records))
        | _about_rows(Lock.objects.filter(record__in=records))
        | _about_rows(DcrMessage.objects.filter(dcr__form__in=dcr_forms))
    )


def _about_subjects(user: User, catalog: Catalog, revealing: bool) -> Q:
    """Match the entries about subjects that the user may see. `revealing` adds what reveals the arm.

    A DCR's own row is left out, because its messages tell the same story in words.
    """
    dcrs = dcrs_for(user, catalog)
    deviations = deviations_for(user)
    if not revealing:
        blind_forms = [name for name in catalog.current_keys if not catalog.current(name).reveals_arm]
        dcrs = dcrs.filter(form__in=blind_forms)
        deviations = deviations.filter(reveals_arm=False)
    patients = patients_for(user, Permission.VIEW_SCREENING)
    events = within_scope(user, Permission.VIEW_ARM, "subject__site") if revealing else NOTHING
    matters = matters_in_full(user)
    if not revealing:
        matters = matters.filter(subject=None)
    return (
        _about_rows(CaseStep.objects.filter(events))
        | _about_rows(Prompt.objects.filter(events))
        | _about_rows(Departure.objects.filter(events))
        | _about_rows(matters)
        | _about_rows(Notification.objects.filter(report__in=reports_for(user, matters)))
        | _about_rows(Notice.objects.filter(within_scope(user, Permission.VIEW_ARM)))
        | _about_records(records_for(user, catalog, revealing=revealing), dcr_forms=[])
        | _about_rows(DcrMessage.objects.filter(dcr__in=dcrs.values("pk")))
        | _about_rows(Lock.objects.filter(record=None, subject__in=subjects_for(user)))
        | _about_rows(_missed_visits(user))
        | _about_rows(deviations)
        | _about_rows(patients)
        | _about_rows(ScreenFailure.objects.filter(subject__in=patients))
    )


def _missed_visits(user: User) -> QuerySet[MissedVisit]:
    visible = NOTHING
    for owner, permission in TO_VIEW.items():
        visible |= within_scope(user, permission, "subject__site") & Q(owner=owner)
    return MissedVisit.objects.filter(visible)


def _about_the_trial(user: User) -> Q:
    """Match the entries that the user may see that are not about one subject.

    Assignments, vectors, envelopes, interims, reports and email are never matched. Only the statistician,
    whose entries are not filtered, sees those.
    """
    # An entry with no table is an event, such as a sign-in or a download. Users see their own.
    visible = Q(table_name="", user_id=user.pk)
    visible |= _about_rows(SiteVisit.objects.filter(within_scope(user, Permission.VIEW_MONITORING)))
    for model in (Activation, IrbWithdrawal, Facility, Device, *FILINGS.values()):
        visible |= _about_rows(model.objects.filter(within_scope(user, Permission.VIEW_SITE_FILES)))
    if can(user, Permission.VIEW_SITE_FILES):
        visible |= _about_tables(RuleSwitch)
    if can(user, Permission.MANAGE_ACCOUNTS):
        visible |= _about_tables(User, Grant, Site, SecondFactor, Link, AccessReview)
        visible |= Q(operation__in=SIGN_IN_EVENTS)
    if can(user, Permission.KEEP_SPONSOR_DETAILS):
        visible |= _about_tables(Sponsor)
    if can(user, Permission.MANAGE_ENROLLMENT):
        visible |= _about_tables(EnrolmentChange, ReconsentOrder)
    if can(user, Permission.LOCK):
        visible |= _about_tables(FormVersion, StudyVersion, CheckRun, Grant)
        visible |= Q(table_name="")
        visible |= _about_rows(Lock.objects.filter(subject=None))
    return visible
