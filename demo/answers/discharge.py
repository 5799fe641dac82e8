from datetime import date
from random import Random

from demo.answers import Answers, follow_up, yes_no
from demo.answers.case import STUDY_DAYS, Case
from demo.answers.daily import first_day_obeying


def discharge(random: Random, case: Case) -> Answers:
    day, later = case.course.discharge_day, case.course.gose["month3"]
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
        "discharge_destination": "nursing" if later < 3 else "rehabilitation" if later < 6 else "home_care",
        "icu_days": str(icu_days),
        "ventilator_days": str(icu_days - random.randint(0, 2)),
        "discharge_commands": yes_no(case.is_conscious_at_discharge),
    }
    if case.is_conscious_at_discharge:
        answers["commands_since"] = case.on(first_day_obeying(case))
    supports = ["tracheostomy", "feeding_tube"] if later <= 3 else []
    supports += ["skull_defect"] if case.decompression_day is not None else []
    return answers | {"discharge_supports": supports or ["none"]}


def discharge_gose(random: Random, case: Case) -> Answers:
    """Never better than at month 3."""
    later = case.course.gose["month3"]
    category = max(min(later, 3), min(5, later - random.randint(1, 3)))
    on = date.fromisoformat(case.on(case.course.discharge_day - random.randint(0, 1)))
    return {f"discharge_{name}": value for name, value in follow_up.assessment(category, on).items()}
