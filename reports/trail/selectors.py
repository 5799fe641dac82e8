from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

from django.db.models import BooleanField, Model, Q, QuerySet
from django.db.models.expressions import RawSQL

from adverse_events.models import CaseStep, Notice, Prompt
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
from monitoring.models import CheckRun, SiteVisit
from monitoring.selectors.deviations import deviations_for
from randomization.models import EnrolmentChange, ScreenFailure
from regulatory.models import FILINGS, Activation

SIGN_IN_EVENTS = (
    *("sign_in", "sign_in_failed", "sign_out", "session_ended", "signing_failed", "confirmation_failed"),
    *("second_factor_failed", "recovery_code_used", "reset_requested", "account_locked", "account_unlocked"),
)
TOUCHES_FIELD = """EXISTS (
    SELECT
    FROM jsonb_object_keys(CASE jsonb_typeof(new -> 'values') WHEN 'object' THEN new -> 'values' END) key
    WHERE key = %s OR split_part(key, '.', 3) = %s
)"""


@dataclass(frozen=True)
class Search:
    subject: str = ""
    form: str = ""
    field: str = ""
    user: str = ""
    since: date | None = None
    until: date | None = None


def entries_for(user: User, search: Search, catalog: Catalog) -> QuerySet[AuditEntry]:
    """Newest first."""
    require_somewhere(user, Permission.VIEW_AUDIT)
    entries = AuditEntry.objects.order_by("-pk")
    if not can(user, Permission.VIEW_ALLOCATION):
        # In bulk, what reveals the arm gives the arms' sizes. So it is one subject at a time until the end.
        revealing = bool(search.subject) or is_finally_locked()
        entries = entries.filter(_about_subjects(user, catalog, revealing) | _about_the_trial(user))
    if search.subject:
        entries = entries.filter(
            subject_id__in=Subject.objects.filter(study_id=search.subject.upper()).values("pk")
        )
    if search.form:
        entries = entries.filter(
            _about_records(Record.objects.filter(form=search.form), dcr_forms=[search.form])
        )
    if search.field:
        touches = RawSQL(TOUCHES_FIELD, [search.field, search.field], output_field=BooleanField())
        entries = entries.filter(touches, table_name=Record._meta.db_table)
    if search.user:
        entries = (
            entries.filter(actor__istartswith=search.user)
            if ":" in search.user
            else entries.filter(actor=search.user.lower())
        )
    if search.since:
        entries = entries.filter(at__gte=datetime.combine(search.since, time(), UTC))
    if search.until:
        entries = entries.filter(at__lt=datetime.combine(search.until, time(), UTC) + timedelta(1))
    return entries


def _rows(rows: QuerySet[Model]) -> Q:
    return Q(table_name=rows.model._meta.db_table, row_id__in=rows.values("pk"))


def _tables(*models: type[Model]) -> Q:
    return Q(table_name__in=[model._meta.db_table for model in models])


def _about_records(records: QuerySet[Record], dcr_forms: list[str]) -> Q:
    return (
        _rows(records)
        | _rows(Attestation.objects.filter(record__in=records))
        | _rows(Lock.objects.filter(record__in=records))
        | _rows(DcrMessage.objects.filter(dcr__form__in=dcr_forms))
    )


def _about_subjects(user: User, catalog: Catalog, revealing: bool) -> Q:
    """A DCR's own row is left out: its messages tell the same story, in words."""
    dcrs, deviations = dcrs_for(user, catalog), deviations_for(user)
    if not revealing:
        dcrs = dcrs.filter(
            form__in=[name for name in catalog.current_keys if not catalog.current(name).reveals_arm]
        )
        deviations = deviations.filter(reveals_arm=False)
    patients = patients_for(user, Permission.VIEW_SCREENING)
    events = within_scope(user, Permission.VIEW_ARM, "subject__site") if revealing else Q(pk=None)
    return (
        _rows(CaseStep.objects.filter(events))
        | _rows(Prompt.objects.filter(events))
        | _rows(Notice.objects.filter(within_scope(user, Permission.VIEW_ARM)))
        | _about_records(records_for(user, catalog, revealing=revealing), dcr_forms=[])
        | _rows(DcrMessage.objects.filter(dcr__in=dcrs.values("pk")))
        | _rows(Lock.objects.filter(record=None, subject__in=subjects_for(user)))
        | _rows(_missed_visits(user))
        | _rows(deviations)
        | _rows(patients)
        | _rows(ScreenFailure.objects.filter(subject__in=patients))
    )


def _missed_visits(user: User) -> QuerySet[MissedVisit]:
    reach = Q(pk=None)
    for owner, permission in TO_VIEW.items():
        reach |= within_scope(user, permission, "subject__site") & Q(owner=owner)
    return MissedVisit.objects.filter(reach)


def _about_the_trial(user: User) -> Q:
    """Assignments, vectors, envelopes, interims, reports and mail are the statistician's alone."""
    reach = Q(table_name="", user_id=user.pk) | _rows(
        SiteVisit.objects.filter(within_scope(user, Permission.VIEW_MONITORING))
    )
    for model in (Activation, *FILINGS.values()):
        reach |= _rows(model.objects.filter(within_scope(user, Permission.VIEW_SITE_FILES)))
    if can(user, Permission.MANAGE_ACCOUNTS):
        reach |= _tables(User, Grant, Site, SecondFactor, Link, AccessReview) | Q(
            operation__in=SIGN_IN_EVENTS
        )
    if can(user, Permission.MANAGE_ENROLLMENT):
        reach |= _tables(EnrolmentChange)
    if can(user, Permission.LOCK):
        reach |= (
            _tables(FormVersion, StudyVersion, CheckRun, Grant)
            | Q(table_name="")
            | _rows(Lock.objects.filter(subject=None))
        )
    return reach
