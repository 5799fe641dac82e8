"""The forms at the end of the hospital stay."""

from datetime import date
from random import Random

from demo.answers import Answers, follow_up, yes_no
from demo.answers.case import STUDY_DAYS, Case
from demo.answers.daily import first_day_obeying


def discharge(random: Random, case: Case) -> Answers:
    day = case.course.discharge_day
    month3_gose = case.course.gose["month3"]
    if case.dies_in_hospital:
        return {
            "discharge_status": "dead",
            "discharge_death_date": case.on(day),
            "discharge_brain_death": yes_no(day < 7 and case.swelling >= 2),
            "icu_days": str(day + 1),
            "ventilator_days": str(day + 1),
        }
    icu_days = max(STUDY_DAYS + 2, round(day * random.uniform(0.5, 0.8)))
    answers: Answers = {
        "discharge_status": "alive",
        "discharge_date": case.on(day),
        "discharge_destination": _destination(month3_gose),
        "icu_days": str(icu_days),
        "ventilator_days": str(icu_days - random.randint(0, 2)),
        "discharge_commands": yes_no(case.is_conscious_at_discharge),
    }
    if case.is_conscious_at_discharge:
        answers["commands_since"] = case.on(first_day_obeying(case))
    supports = []
    if month3_gose <= 3:
        supports += ["tracheostomy", "feeding_tube"]
    if case.decompression_day is not None:
        supports.append("skull_defect")
    return answers | {"discharge_supports": supports or ["none"]}


def _destination(month3_gose: int) -> str:
    if month3_gose < 3:
        return "nursing"
    if month3_gose < 6:
        return "rehabilitation"
    return "home_care"


def discharge_gose(random: Random, case: Case) -> Answers:
    """Return the assessment at discharge, which is never better than the one at month 3."""
    month3_gose = case.course.gose["month3"]
    category = min(5, month3_gose - random.randint(1, 3))
    # Whoever is conscious at month 3 (category 3 or more) already is at discharge.
    category = max(min(month3_gose, 3), category)
    day = case.course.discharge_day - random.randint(0, 1)
    assessment = follow_up.assessment(category, date.fromisoformat(case.on(day)))
    return {f"discharge_{name}": value for name, value in assessment.items()}
