"""Takes a data cut from one snapshot of the database."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime

from adaptive.design import design_of
from adaptive.responses import DEAD, favorable_cutoff, response_fields, responses_of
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
from hobit.trial.study.schema import Study
from monitoring.selectors.verification import progress_by_site
from randomization.arm_status import arm_changes
from randomization.balance import Rule
from randomization.models import EnrollmentState
from randomization.selectors import arm_codes
from randomization.state import Enrollment
from regulatory.models import Activation
from regulatory.readiness import latest_activations
from reports.cut import AssignedRow, Cut, CutArm, CutSite, CutThresholds, Delivery, MeasuredRow
from reports.definition import current_reporting
from reports.meetings.for_cut import since_the_board_met
from reports.rows import ReadingsRow, ThresholdRow
from reports.selectors import listings
from reports.selectors.archive import board_unblinding
from reports.selectors.course_measures import shared_course
from reports.selectors.events import events_and_unreported_deaths, possible_serious_events
from reports.selectors.interims import cut_decisions, cut_interims
from reports.selectors.measures import describe_measure, field_of, gose_at, measure_value
from reports.selectors.outcome_rules import finals_by_other_rules, outcome_rules
from reports.selectors.profiles import narrative_rows, timeline_row
from reports.selectors.skipped_sessions import skipped_rows
from reports.selectors.sliding_score import final_score
from reports.selectors.thresholds import ThresholdFinder
from reports.synopsis import synopsis_of
from treatment import plan
from treatment.course import Course
from treatment.fields import FIELDS as TREATMENT_FORMS

# Casebooks held in memory at a time.
SUBJECTS_AT_A_TIME = 100


def take_cut(by: System) -> Cut:
    """Seal the audit trail's outstanding entries, and return a cut of the whole trial as it is now."""
    seal_outstanding()
    with snapshot():
        return _cut(by, clock.now(), installed_forms())


def _cut(by: System, now: datetime, catalog: Catalog) -> Cut:
    study = catalog.study
    reporting = current_reporting()
    patients = Subject.objects.all()
    rules = reporting.rules()
    enrollment = Enrollment.now()
    measures = {name: describe_measure(name, rule, catalog) for name, rule in rules.items()}
    is_locked = is_finally_locked()

    measured = []
    assigned = []
    skipped = []
    timelines = []
    past_threshold: list[ThresholdRow] = []
    with_readings: list[ReadingsRow] = []
    finder = ThresholdFinder(catalog)
    measured_fields = [rule.field for rule in rules.values()]
    measured_fields += [mark.date for mark in reporting.subject_profiles.marks]
    for casebook in _casebooks(catalog, [*measured_fields, *finder.fields], now):
        values = {name: measure_value(casebook, rule, measures[name]) for name, rule in rules.items()}
        measured.append(MeasuredRow(casebook.subject.study_id, casebook.subject.site.number, values))
        assigned.append(_assigned_row(casebook, is_locked))
        past_threshold += finder.rows(casebook)
        with_readings += finder.readings_rows(casebook)
        skipped += skipped_rows(casebook)
        timelines.append(timeline_row(casebook, reporting.subject_profiles.marks))

    progress = listings.progress_rows(patients, now)
    events = events_and_unreported_deaths(patients, progress, now)
    slots = slots_across(listings.enrolled_among(patients), catalog.current_keys, catalog, now=now)
    special_interest = {
        code: field_of(catalog, "ae_special_interest").options[code] for code in reporting.special_interest
    }
    gose_options = field_of(catalog, study.outcome.gose_field).options
    unblinding = board_unblinding()
    return Cut(
        at=now,
        is_locked=is_locked,
        enrolment=enrollment.state().value,
        max_subjects=study.trial.max_subjects,
        accrual_per_week=study.trial.accrual_per_week,
        next_interim_at=next_due_at(),
        reporting=reporting,
        measures=measures,
        visits={visit.name: visit.label for visit in study.visits},
        special_interest=special_interest,
        landmarks=_landmarks(study),
        gose_labels={int(code): label for code, label in gose_options.items()},
        sites=_sites(enrollment, now),
        patients=listings.patient_rows(patients),
        progress=progress,
        measured=measured,
        forms=list(listings.form_rows(slots, now)),
        requests=listings.dcr_rows(listings.enrolled_among(patients), list(catalog.current_keys), now),
        deviations=listings.deviation_rows(patients),
        events=events,
        timelines=timelines,
        narratives=narrative_rows(events, study),
        arms=_arms(study, by),
        arm_changes=arm_changes(),
        assigned=assigned,
        interviews=[response.visit for response in study.outcome.responses if response.kind == "favourable"],
        interims=cut_interims(),
        vector_decisions=cut_decisions(),
        outcome_rules=outcome_rules(study),
        design=design_of(study).as_json() if study.design else {},
        rule=Rule.of(study).as_json(),
        synopsis=synopsis_of(study, lambda name: field_of(catalog, name).label),
        thresholds=CutThresholds(finder.shared_events, finder.partly_shared_events),
        past_threshold=past_threshold,
        with_readings=with_readings,
        is_censored_at_last_contact=True,
        since=since_the_board_met(),
        possible_events=possible_serious_events(patients),
        enrollment_closed_at=_closed_at(enrollment),
        skipped_sessions=skipped,
        board_unblinded_on=unblinding.at.date() if unblinding else None,
    )


def _closed_at(enrollment: Enrollment) -> datetime | None:
    change = enrollment.latest_change(None)
    if change and change.state == EnrollmentState.CLOSED:
        return change.changed_at
    return None


def _landmarks(study: Study) -> dict[str, int]:
    """Return the study day of each visit that has a response after baseline, by the visit's label."""
    visits = {visit.name: visit for visit in study.visits}
    landmarks = {}
    for response in study.outcome.responses:
        visit = visits[response.visit]
        if visit.day:
            landmarks[visit.label] = visit.day
    return landmarks


def _arms(study: Study, by: System) -> list[CutArm]:
    arms = []
    for number, code in arm_codes(by).items():
        arm = study.arm(number)
        arms.append(CutArm(number=number, name=arm.name, dose=arm.dose, code=code))
    return arms


def _sites(enrollment: Enrollment, now: datetime) -> list[CutSite]:
    activations = latest_activations(Site.objects.all(), now)
    return [
        CutSite(
            number=site.number,
            name=site.name,
            state=_site_state(site, enrollment, activations),
            data_points=progress.points,
            verified_points=progress.verified,
        )
        for site, progress in progress_by_site(Site.objects.all()).items()
    ]


def _site_state(site: Site, enrollment: Enrollment, activations: dict[int, Activation]) -> str:
    """Return the site's state of enrollment, in words. It is open only if the site is also activated."""
    state = enrollment.state(site)
    if state is not EnrollmentState.OPEN:
        return state.value
    activation = activations.get(site.pk)
    if activation is None:
        return "not yet active"
    if not activation.is_active:
        return "suspended"
    return state.value


def _casebooks(catalog: Catalog, fields: list[str], now: datetime) -> Iterator[Casebook]:
    """Yield each subject's casebook, with only the submitted forms that the cut reads."""
    subjects = listings.enrolled_among(Subject.objects.all()).select_related("assignment")
    fields = [*fields, *response_fields(catalog)]
    for start in range(0, subjects.count(), SUBJECTS_AT_A_TIME):
        yield from casebooks_of(
            subjects[start : start + SUBJECTS_AT_A_TIME],
            forms=TREATMENT_FORMS if catalog.study.treatment else (),
            fields=fields,
            catalog=catalog,
            submitted_only=True,
            now=now,
        )


def _assigned_row(casebook: Casebook, is_locked: bool) -> AssignedRow:
    subject = casebook.subject
    study = casebook.study
    assignment = subject.assignment
    responses = responses_of(casebook, assignment, is_locked=is_locked)
    gose: dict[str, int | None] = {}
    for rule, response in zip(study.outcome.responses, responses, strict=True):
        window = casebook.window(study.visit(rule.visit))
        if rule.kind != "favourable" or not window:
            continue
        # Survivors and the dead alike count only from the visit's date, or one would be over-counted.
        if response == DEAD:
            gose[rule.visit] = listings.GOSE_DEAD
        elif casebook.today >= window.target:
            gose[rule.visit] = gose_at(casebook, rule.visit)
    cutoff = favorable_cutoff(casebook, assignment)
    return AssignedRow(
        subject=subject.study_id,
        site=assignment.site_number,
        arm=assignment.arm,
        covariates=assignment.covariates,
        responses=tuple(responses),
        gose=gose,
        finals_by_other_rules=finals_by_other_rules(casebook, is_locked=is_locked),
        delivery=_delivery(casebook),
        cutoff=cutoff,
        sliding_score=final_score(casebook, responses, cutoff),
    )


def _delivery(casebook: Casebook) -> Delivery | None:
    """Count the subject's sessions by status. Return None if their arm has no sessions."""
    course = shared_course(casebook)
    if course is None or not course.arm.has_sessions:
        return None
    counts = Counter(session.status for session in plan.plan_of(course))
    unrecorded = (plan.Status.NOT_RECORDED, plan.Status.UNFINISHED, plan.Status.LATE)
    return Delivery(
        on_time=counts[plan.Status.GIVEN] + counts[plan.Status.UNDER_WAY],
        out_of_window=counts[plan.Status.OUT_OF_WINDOW],
        skipped=counts[plan.Status.SKIPPED],
        unrecorded=sum(counts[status] for status in unrecorded),
        began_in_time=_began_in_time(course, casebook.now),
        has_ended=course.has_ended,
    )


def _began_in_time(course: Course, now: datetime) -> bool | None:
    """Return whether the first session began by its deadline, or None if that cannot be judged yet."""
    deadline = course.start_by
    if deadline is None:
        return None
    if course.given and course.given[0][0] <= deadline:
        return True
    if course.was_start_withheld:
        return None
    # A subject who died or withdrew before the deadline was not treated late.
    if not course.given and (now <= deadline or course.ending.at <= deadline):
        return None
    return False
