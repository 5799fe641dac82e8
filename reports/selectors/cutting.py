"""Takes a data cut from one snapshot of the database."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime

from adaptive.design import design_of
from adaptive.models import Interim
from adaptive.responses import DEAD, response_fields, responses_of
from adaptive.schedule import next_due_at
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.controls.locks import is_finally_locked
from crfs.selectors import casebooks_of
from crfs.selectors.slots import slots_across
from hobit import clock
from hobit.audit.actions import System
from hobit.audit.sealing import seal_outstanding
from hobit.database.snapshot import snapshot
from hobit.trial.models import Site, Subject
from monitoring.selectors.verification import progress_by_site
from randomization.balance import Rule
from randomization.models import EnrollmentState
from randomization.selectors import arm_codes
from randomization.state import Enrollment
from regulatory.models import Activation
from regulatory.readiness import latest_activations
from reports.cut import ArmFacts, AssignedRow, Cut, Delivery, InterimFacts, MeasuredRow, SiteFacts
from reports.definition import current_reporting
from reports.selectors import listings
from reports.selectors.events import event_rows
from reports.selectors.measures import describe, gose_at, measure
from treatment import plan
from treatment.course import course_of
from treatment.fields import FIELDS as TREATMENT_FORMS

# Casebooks held in memory at a time.
BATCH = 100


def take_cut(by: System) -> Cut:
    seal_outstanding()
    with snapshot():
        return _cut(by, clock.now(), installed_forms())


def _cut(by: System, now: datetime, catalog: Catalog) -> Cut:
    study, reporting, everyone = catalog.study, current_reporting(), Subject.objects.all()
    rules, enrolment = reporting.rules(), Enrollment.now()
    measures = {name: describe(name, rule, catalog) for name, rule in rules.items()}
    visits = {visit.name: visit for visit in study.visits}
    is_locked = is_finally_locked()
    interviews = [each.visit for each in study.outcome.responses if each.kind == "favourable"]
    measured, assigned = [], []
    for casebook in _casebooks(catalog, [rule.field for rule in rules.values()], now):
        values = {name: measure(casebook, rule, measures[name]) for name, rule in rules.items()}
        measured.append(MeasuredRow(casebook.subject.study_id, casebook.subject.site.number, values))
        assigned.append(_assigned(casebook, is_locked))
    slots = slots_across(listings.enrolled_among(everyone), catalog.current_keys, catalog, now=now)
    activations = latest_activations(Site.objects.all(), now)
    return Cut(
        at=now,
        is_locked=is_locked,
        enrolment=enrolment.state().value,
        max_subjects=study.trial.max_subjects,
        accrual_per_week=study.trial.accrual_per_week,
        next_interim_at=next_due_at(),
        reporting=reporting,
        measures=measures,
        visits={name: visit.label for name, visit in visits.items()},
        special_interest={
            code: _options(catalog, "ae_special_interest")[code] for code in reporting.special_interest
        },
        landmarks={
            visits[each.visit].label: day
            for each in study.outcome.responses
            if (day := visits[each.visit].day)
        },
        gose_labels={int(code): label for code, label in _options(catalog, study.outcome.gose_field).items()},
        sites=[
            SiteFacts(
                site.number,
                site.name,
                _site_state(site, enrolment, activations),
                progress.points,
                progress.verified,
            )
            for site, progress in progress_by_site(Site.objects.all()).items()
        ],
        patients=listings.patient_rows(everyone),
        progress=listings.progress_rows(everyone, now),
        measured=measured,
        forms=list(listings.form_rows(slots, now)),
        requests=listings.request_rows(listings.enrolled_among(everyone), list(catalog.current_keys), now),
        deviations=listings.deviation_rows(everyone),
        events=event_rows(everyone, now),
        arms=[
            ArmFacts(arm, study.arm(arm).name, study.arm(arm).dose, code)
            for arm, code in arm_codes(by).items()
        ],
        assigned=assigned,
        interviews=interviews,
        interims=[_interim(each) for each in Interim.objects.exclude(finished_at=None).order_by("number")],
        design=design_of(study).as_json() if study.design else {},
        rule=Rule.of(study).as_json(),
    )


def _site_state(site: Site, enrolment: Enrollment, activations: dict[int, Activation]) -> str:
    if (state := enrolment.state(site)) is not EnrollmentState.OPEN:
        return state.value
    latest = activations.get(site.pk)
    return "not yet active" if latest is None else state.value if latest.is_active else "suspended"


def _options(catalog: Catalog, field: str) -> dict[str, str]:
    return catalog.current(catalog.form_by_field[field]).by_name[field].options


def _casebooks(catalog: Catalog, fields: list[str], now: datetime) -> Iterator[Casebook]:
    subjects = listings.enrolled_among(Subject.objects.all()).select_related("assignment")
    fields = [*fields, *response_fields(catalog)]
    for start in range(0, subjects.count(), BATCH):
        yield from casebooks_of(
            subjects[start : start + BATCH],
            forms=TREATMENT_FORMS if catalog.study.treatment else (),
            fields=fields,
            catalog=catalog,
            submitted_only=True,
            now=now,
        )


def _assigned(casebook: Casebook, is_locked: bool) -> AssignedRow:
    subject, study = casebook.subject, casebook.study
    responses, gose = responses_of(casebook, subject.assignment, is_locked=is_locked), {}
    for rule, response in zip(study.outcome.responses, responses, strict=True):
        window = casebook.window(study.visit(rule.visit))
        # Only from the visit's date, for survivors as for the dead: sooner, either would be over-counted.
        if rule.kind == "favourable" and window and (casebook.today >= window.target or response == DEAD):
            gose[rule.visit] = listings.GOSE_DEAD if response == DEAD else gose_at(casebook, rule.visit)
    assignment = subject.assignment
    return AssignedRow(
        subject.study_id,
        assignment.site_number,
        assignment.arm,
        assignment.covariates,
        tuple(responses),
        gose,
        _delivery(casebook),
    )


def _delivery(casebook: Casebook) -> Delivery | None:
    course = course_of(casebook)
    if course is None or not course.arm.has_sessions:
        return None
    counts = Counter(each.status for each in plan.plan_of(course))
    deadline = course.assignment.treatment_deadline
    if deadline is None or (not course.given and casebook.now <= deadline):
        in_time = None
    else:
        in_time = bool(course.given) and course.given[0][0] <= deadline
    return Delivery(
        on_time=counts[plan.Status.GIVEN] + counts[plan.Status.UNDER_WAY],
        out_of_window=counts[plan.Status.OUT_OF_WINDOW],
        skipped=counts[plan.Status.SKIPPED],
        unrecorded=counts[plan.Status.NOT_RECORDED]
        + counts[plan.Status.UNFINISHED]
        + counts[plan.Status.LATE],
        began_in_time=in_time,
        has_ended=course.has_ended,
    )


def _interim(interim: Interim) -> InterimFacts:
    return InterimFacts(
        number=interim.number,
        cut_at=interim.cut_at,
        enrolled=interim.enrolled,
        is_scheduled=interim.due_at is not None,
        status=interim.get_status_display(),
        advice=interim.decision,
        is_close_call=interim.is_close_call,
        design=interim.design,
        result=interim.result if interim.vector_id else None,
    )
