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
    day: float
    answers: Answers
    reason: str


@dataclass(frozen=True)
class Step:
    """`day` is when it is entered, counted from randomization."""

    day: float
    visit: str
    form: str
    answers: Answers
    role: Role = Role.COORDINATOR
    amendment: Amendment | None = None
    submit: bool = True


def steps_of(random: Random, case: Case) -> Iterator[Step]:
    yield from _baseline(random, case)
    for day in range(min(STUDY_DAYS, case.last_day + 1)):
        for form, answers in (
            ("nutrition", daily.nutrition),
            ("therapy_intensity", daily.therapy_intensity),
            ("vital_signs", measurements.vital_signs),
            ("labs", measurements.labs),
            ("neuroworsening", daily.neuroworsening),
        ):
            yield Step(day + 1.1, f"day{day + 1}", form, answers(random, case, day))
    for day in LATER_EXAMINATION_DAYS:
        if day <= case.last_day:
            yield Step(day + 1.1, f"day{day + 1}", "neuroworsening", daily.neuroworsening(random, case, day))
    yield from _logs(random, case)
    if case.dies_in_hospital and case.last_day < STUDY_DAYS:
        ending: Answers = {"treatment_end_reason": "died", "treatment_ended_at": case.at(case.last_day + 1)}
        yield Step(case.last_day + 1.1, "treatment", "treatment_end", ending)
    if case.last_day == case.course.discharge_day:
        yield Step(case.last_day + 1.1, "discharge", "discharge", discharge.discharge(random, case))
        if not case.dies_in_hospital:
            yield Step(
                case.last_day + 1.5, "discharge", "discharge_gose", discharge.discharge_gose(random, case)
            )


def _baseline(random: Random, case: Case) -> Iterator[Step]:
    consent, regained, day = baseline.consent(random, case), None, case.last_day
    if case.course.gose["month3"] >= 5 and case.course.withdrawal_day is None:
        regained = Amendment(day + 1.1, consent | baseline.later_consent(case, day), "Regained capacity")
    elif case.is_conscious_at_discharge and case.course.withdrawal_day is None:
        regained = Amendment(day + 1.1, consent | {"subject_capacity_on": case.on(day)}, "Capacity assessed")
    yield Step(0.2, "baseline", "consent", consent, amendment=regained)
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
        yield Step(0.6, "baseline", form, answers)
    yield Step(1, "baseline", "baseline_risk", baseline.baseline_risk(random, case))
    day = random.randint(3, min(30, case.course.withdrawal_day or 30))
    yield Step(
        day + 0.1, "central_read", "central_ct", scans.central_ct(random, case, seen, day), Role.CT_READER
    )


def _logs(random: Random, case: Case) -> Iterator[Step]:
    day = min(STUDY_DAYS, case.last_day) + 1.1
    yield Step(day, "logs", "medications", logs.medications(case))
    yield Step(day, "logs", "procedures", logs.procedures(random, case))
    yield Step(day, "logs", "monitors", logs.monitors(random, case))
    for reported, event in events.adverse_events(random, case):
        ended, follow_up = int(reported) + random.randint(2, 9), None
        if ended < case.last_day:
            follow_up = Amendment(ended + 1, event | events.resolution(case, ended), "Follow-up: resolved")
        yield Step(reported, "logs", "adverse_event", event, amendment=follow_up)
    if random.random() < 0.12:
        yield Step(2, "logs", "deviation", events.deviation(random, case))
    if random.random() < 0.06:
        yield Step(2, "logs", "treatment_deviation", events.treatment_deviation(case))
