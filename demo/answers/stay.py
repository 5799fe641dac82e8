"""Every form of the hospital stay, correctly filled in, in an order in which it can be entered."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from demo.answers import Answers, admission, baseline, daily, discharge, events, logs, measurements, scans
from demo.answers.case import STUDY_DAYS, Case
from hobit.accounts.roles import Role

# Study days 6, 7 and 14, counted from randomization.
LATER_EXAMINATION_DAYS = (5, 6, 13)


@dataclass(frozen=True)
class Amendment:
    """A later change to a form, with the reason that is given for it."""

    day: float
    answers: Answers
    reason: str


@dataclass(frozen=True)
class EntryStep:
    """One entry of one form. `day` is when it is entered, counted from randomization."""

    day: float
    visit: str
    form: str
    answers: Answers
    role: Role = Role.COORDINATOR
    amendment: Amendment | None = None
    submit: bool = True


def steps_of(random: Random, case: Case) -> Iterator[EntryStep]:
    """Yield every form of the stay except those of the treatment, which `Bedside` gives."""
    yield from _baseline(random, case)
    yield from _daily_forms(random, case)
    yield from _logs(random, case)
    yield from _end_of_stay(random, case)


def _daily_forms(random: Random, case: Case) -> Iterator[EntryStep]:
    for day in range(min(STUDY_DAYS, case.last_day + 1)):
        for form, invent_answers in (
            ("nutrition", daily.nutrition),
            ("therapy_intensity", daily.therapy_intensity),
            ("vital_signs", measurements.vital_signs),
            ("labs", measurements.labs),
            ("neuroworsening", daily.neuroworsening),
        ):
            yield EntryStep(day + 1.1, f"day{day + 1}", form, invent_answers(random, case, day))
    for day in LATER_EXAMINATION_DAYS:
        if day <= case.last_day:
            yield EntryStep(
                day + 1.1, f"day{day + 1}", "neuroworsening", daily.neuroworsening(random, case, day)
            )


def _end_of_stay(random: Random, case: Case) -> Iterator[EntryStep]:
    if case.dies_in_hospital and case.last_day < STUDY_DAYS:
        ending: Answers = {"treatment_end_reason": "died", "treatment_ended_at": case.at(case.last_day + 1)}
        yield EntryStep(case.last_day + 1.1, "treatment", "treatment_end", ending)
    has_withdrawn_earlier = case.last_day != case.course.discharge_day
    if has_withdrawn_earlier:
        return
    yield EntryStep(case.last_day + 1.1, "discharge", "discharge", discharge.discharge(random, case))
    if not case.dies_in_hospital:
        assessment = discharge.discharge_gose(random, case)
        yield EntryStep(case.last_day + 1.5, "discharge", "discharge_gose", assessment)


def _consent_amendment(case: Case, consent: Answers) -> Amendment | None:
    """Return what is added to the consent form at discharge, for a subject who is awake by then."""
    if case.course.withdrawal_day is not None:
        return None
    day = case.last_day
    if case.course.gose["month3"] >= 5:
        return Amendment(day + 1.1, consent | baseline.later_consent(case, day), "Regained capacity")
    if case.is_conscious_at_discharge:
        return Amendment(day + 1.1, consent | {"subject_capacity_on": case.on(day)}, "Capacity assessed")
    return None


def _baseline(random: Random, case: Case) -> Iterator[EntryStep]:
    consent = baseline.consent(random, case)
    yield EntryStep(0.2, "baseline", "consent", consent, amendment=_consent_amendment(case, consent))
    seen = scans.findings(random, case)
    for form, answers in (
        ("demographics", baseline.demographics(random, case.patient)),
        ("medical_history", baseline.medical_history(random, case)),
        ("injury", admission.injury(random, case)),
        ("gcs_pupils", admission.gcs_pupils(random, case)),
        ("ct", scans.ct(random, case, seen)),
        ("injury_scores", admission.injury_scores(random, case)),
        ("vital_signs", measurements.vital_signs(random, case, None)),
        ("labs", measurements.labs(random, case, None)),
    ):
        yield EntryStep(0.6, "baseline", form, answers)
    yield EntryStep(1, "baseline", "baseline_risk", baseline.baseline_risk(random, case))
    read_day = random.randint(3, min(30, case.course.withdrawal_day or 30))
    central_read = scans.central_ct(random, case, seen, read_day)
    yield EntryStep(read_day + 0.1, "central_read", "central_ct", central_read, Role.CT_READER)


def _logs(random: Random, case: Case) -> Iterator[EntryStep]:
    day = min(STUDY_DAYS, case.last_day) + 1.1
    yield EntryStep(day, "logs", "medications", logs.medications(case))
    yield EntryStep(day, "logs", "procedures", logs.procedures(random, case))
    yield EntryStep(day, "logs", "monitors", logs.monitors(random, case))
    for reported_day, event in events.adverse_events(random, case):
        resolved_day = int(reported_day) + random.randint(2, 9)
        follow_up = None
        if resolved_day < case.last_day:
            resolved = event | events.resolution(case, resolved_day)
            follow_up = Amendment(resolved_day + 1, resolved, "Follow-up: resolved")
        yield EntryStep(reported_day, "logs", "adverse_event", event, amendment=follow_up)
    if random.random() < 0.12:
        yield EntryStep(2, "logs", "deviation", events.deviation(random, case))
    if random.random() < 0.06:
        yield EntryStep(2, "logs", "treatment_deviation", events.treatment_deviation(case))
