from datetime import date, timedelta
from random import Random

from demo.answers import Answers, pick
from demo.patients import Course

AREAS = ("home", "shopping", "travel", "work", "social", "relationships", "other")
# The limitations, by area, that put a conscious subject in each category.
LIMITATIONS = {
    3: {"home": "constant"},
    4: {"shopping": ""},
    5: {"work": "unable"},
    6: {"work": "reduced", "social": "bit_less"},
    7: {"other": ""},
    8: {},
}


def vital_status(course: Course, day_zero: date, day: int) -> Answers:
    answers: Answers = {"day30_checked_on": str(day_zero + timedelta(day))}
    if course.death_day is not None and course.death_day <= day:
        died_on = str(day_zero + timedelta(course.death_day))
        return answers | {"day30_source": "chart", "day30_status": "dead", "day30_death_date": died_on}
    in_hospital = course.discharge_day > day
    afterwards = (
        "nursing" if course.gose["month3"] < 3 else "rehabilitation" if course.gose["month3"] < 6 else "home"
    )
    return answers | {
        "day30_source": "chart" if in_hospital else "relative",
        "day30_status": "alive",
        "day30_residence": "ward" if in_hospital else afterwards,
    }


def interview(category: int | None, on: date) -> Answers:
    """None for a subject who could not be reached."""
    if category is None:
        return {"gose_date": str(on), "gose_respondent": "unreached"}
    answers: Answers = {
        "gose_date": str(on),
        "gose_respondent": "proxy" if category <= 3 else "both" if category <= 5 else "subject",
        "gose_alive": "1",
        "gose_conscious": "0" if category == 2 else "1",
    }
    limitations = LIMITATIONS.get(category, {})
    for area in AREAS if category > 2 else ():
        if area not in limitations:
            if area != "other" or not limitations:
                answers[f"gose_{area}"] = "0"
            continue
        answers |= {f"gose_{area}": "1", f"gose_{area}_before": "0", f"gose_{area}_extent": limitations[area]}
        if category <= 5:
            break
    return answers


def end_of_study(random: Random, course: Course, day_zero: date, last_contact: date) -> Answers:
    if course.death_day is not None:
        early = course.death_day < 14
        return {
            "end_reason": "died",
            "death_date": str(day_zero + timedelta(course.death_day)),
            "death_cause": pick(random, brain_injury=55, secondary=35, systemic=10)
            if early
            else "complication",
            "care_withdrawn": "1" if random.random() < 0.7 else "0",
        }
    if course.withdrawal_day is not None:
        withdrew_on = str(day_zero + timedelta(course.withdrawal_day))
        return {"end_reason": "withdrew", "withdrawal_date": withdrew_on, "withdrawn_by": "representative"}
    answers: Answers = {"end_reason": "completed", "last_contact_date": str(last_contact)}
    return (
        answers | {"end_reason": "lost", "contact_attempts": str(random.randint(4, 9))}
        if course.is_lost
        else answers
    )
