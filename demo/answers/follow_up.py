"""The forms after discharge: vital status at day 30, the GOSE interviews, and the end of the study."""

from datetime import date, timedelta
from random import Random

from demo.answers import Answers, pick, yes_no
from demo.patients import Course

AREAS = ("home", "shopping", "travel", "work", "social", "relationships", "other")
# The limitations, by area, that put a conscious subject in each category. Some areas have no extent.
LIMITATIONS = {
    3: {"home": "constant", "shopping": "", "travel": "", "work": "unable", "social": "unable", "other": ""},
    4: {"shopping": "", "travel": "", "work": "unable", "social": "much_less", "other": ""},
    5: {"work": "unable", "social": "much_less", "relationships": "occasional", "other": ""},
    6: {"work": "reduced", "social": "bit_less", "other": ""},
    7: {"other": ""},
    8: {},
}
RESPONDENTS = {2: "proxy", 3: "proxy", 4: "both", 5: "both"}


def vital_status(course: Course, day_zero: date, day: int) -> Answers:
    answers: Answers = {
        "day30_checked_on": str(day_zero + timedelta(day)),
        "day30_readmitted": "0",
        "day30_serious_event": "0",
    }
    if course.death_day is not None and course.death_day <= day:
        died_on = str(day_zero + timedelta(course.death_day))
        return answers | {"day30_source": "chart", "day30_status": "dead", "day30_death_date": died_on}
    in_hospital = course.discharge_day > day
    return answers | {
        "day30_source": "chart" if in_hospital else "relative",
        "day30_status": "alive",
        "day30_residence": "ward" if in_hospital else _residence(course.gose["month3"]),
    }


def _residence(month3_gose: int) -> str:
    if month3_gose < 3:
        return "nursing"
    if month3_gose < 6:
        return "rehabilitation"
    return "home"


def interview(category: int | None, on: date) -> Answers:
    """Return an interview that scores as this GOSE category, or as not reached if the category is None."""
    answers = assessment(category, on)
    if category is None:
        return answers
    return answers | {"gose_alive": "1", "gose_readmitted": "0", "gose_serious_event": "0"}


def failed_attempt(on: date) -> Answers:
    return {"attempt_on": str(on), "attempt_method": "phone", "attempt_result": "no_answer"}


def assessment(category: int | None, on: date) -> Answers:
    """Return the answers that the interview shares with the assessment at discharge."""
    if category is None:
        return {"gose_date": str(on), "gose_respondent": "unreached"}
    answers: Answers = {
        "gose_date": str(on),
        "gose_respondent": RESPONDENTS.get(category, "subject"),
        "gose_conscious": yes_no(category in LIMITATIONS),
    }
    if category not in LIMITATIONS:
        return answers
    limitations = LIMITATIONS[category]
    for area in AREAS:
        answers[f"gose_{area}"] = yes_no(area in limitations)
        if area in limitations:
            answers[f"gose_{area}_before"] = "0"
        if extent := limitations.get(area):
            answers[f"gose_{area}_extent"] = extent
    return answers


def end_of_study(random: Random, course: Course, day_zero: date, last_contact: date) -> Answers:
    if course.death_day is not None:
        cause = "complication"
        if course.death_day < 14:
            cause = pick(random, brain_injury=55, secondary=35, systemic=10)
        return {
            "end_reason": "died",
            "death_date": str(day_zero + timedelta(course.death_day)),
            "death_cause": cause,
            "care_withdrawn": yes_no(random.random() < 0.7),
        }
    if course.withdrawal_day is not None:
        withdrew_on = str(day_zero + timedelta(course.withdrawal_day))
        return {"end_reason": "withdrew", "withdrawal_date": withdrew_on, "withdrawn_by": "representative"}
    answers: Answers = {"end_reason": "completed", "last_contact_date": str(last_contact)}
    if course.is_lost:
        answers["end_reason"] = "lost"
        answers["contact_attempts"] = str(random.randint(4, 9))
    return answers
