"""Care in the unit on one study day. `day` counts from randomization."""

from random import Random

from demo.answers import Answers, pick, yes_no
from demo.answers.case import STUDY_DAYS, Case

KCAL_PER_KG = 25


def nutrition(random: Random, case: Case, day: int) -> Answers:
    if day == 0 or day == case.decompression_day:
        reason = "early" if day == 0 else "surgery"
        return {"feeding_routes": ["none"], "unfed_reason": reason, "insulin_given": "0"}
    goal = case.weight * KCAL_PER_KG
    given = goal * min(1, 0.25 * day + random.uniform(0, 0.2))
    if case.dives:
        given *= 0.85
        pause = "session"
    else:
        pause = pick(random, none=70, procedure=20, intolerance=10)
    answers: Answers = {
        "feeding_routes": ["gastric"],
        "energy_goal": f"{round(goal, -1)}",
        "energy_given": f"{given:.0f}",
        "protein_given": f"{given * 0.055:.0f}",
        "feeding_pauses": [pause],
    }
    if pause != "none":
        answers["feeding_paused_hours"] = str(random.randint(2, 6))
    return answers | {"insulin_given": yes_no(case.patient.glucose > 10)}


def therapy_intensity(random: Random, case: Case, day: int) -> Answers:
    is_easing = day >= 3 and day != case.worsening_day and random.random() < 0.5
    # From 0 to 3. The tuples below give a therapy's intensity at each level.
    level = case.swelling
    if is_easing:
        level = max(0, level - 1)
    is_suppressed = level == 3 and case.decompression_day is not None and day > case.decompression_day
    answers: Answers = {
        "til_position": "elevated",
        "til_sedation": "suppression" if is_suppressed else ("low", "low", "high", "high")[level],
    }
    if is_suppressed:
        answers["suppression_agent"] = "pentobarbital"
    return answers | {
        "til_paralysis": "given" if level == 3 else "none",
        "til_drainage": ("none", "low", "low", "high")[level] if case.has_drain else "none",
        "til_fluids": "given" if level and random.random() < 0.5 else "none",
        "til_vasopressors": "given" if level >= 2 else "none",
        "til_hypocapnia": ("none", "none", "mild", "moderate")[level],
        "til_mannitol": "low" if day == case.worsening_day else "none",
        "til_saline": ("none", "low", "low", "high")[level],
        "til_temperature": pick(random, none=70, fever=30),
        "til_evacuation": "none",
        "til_decompression": "done" if day == case.decompression_day else "none",
    }


def first_day_obeying(case: Case) -> int:
    """Return the day on which a subject who wakes in hospital first obeys commands, after treatment."""
    return max(STUDY_DAYS + 1, case.course.discharge_day // 2)


def neuroworsening(random: Random, case: Case, day: int) -> Answers:
    pupils = case.patient.reacting_pupils
    worsens = day == case.worsening_day
    motor = _motor_score(case, day)
    is_paralyzed = case.swelling == 3 and day < STUDY_DAYS
    loses_pupil = worsens and pupils > 0 and random.random() < 0.6
    answers: Answers = {
        "daily_motor": "?untestable" if is_paralyzed else str(motor),
        "worse_motor": "?untestable" if is_paralyzed else yes_no(worsens and motor >= 3),
        "worse_pupil": yes_no(loses_pupil),
        "worse_asymmetry": yes_no(loses_pupil and pupils == 2),
        "worse_other": yes_no(worsens),
    }
    if worsens:
        actions = ["ct", "medical"]
        if day == case.decompression_day:
            actions.append("surgery")
        answers |= {"worse_explained": "0", "worse_at": case.at(day + 0.3), "worse_actions": actions}
    return answers


def _motor_score(case: Case, day: int) -> int:
    if case.is_conscious_at_discharge and day >= first_day_obeying(case):
        return 6
    if case.worsening_day is not None and day > case.worsening_day:
        return max(1, case.patient.motor - 2)
    recovery = day // 2 if case.course.gose["month3"] > 3 else 0
    return min(5, case.patient.motor + recovery)
