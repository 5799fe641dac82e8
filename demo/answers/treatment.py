from datetime import datetime, timedelta
from random import Random

from crfs.casebooks.form_values import HOUR_ROW
from demo.answers import Answers
from hobit.trial.study.schema import Arm

CHECKLIST = ("cuff", "gastric", "lines", "ventilator", "gases", "suction", "ears", "anticonvulsant")
CHAMBER_PERIOD_MINUTES = 15


def session_length(arm: Arm) -> timedelta:
    return timedelta(minutes=round(arm.dive_minutes + arm.ramp_minutes + arm.nbh_minutes))


def session(arm: Arm, number: int, began: datetime) -> Answers:
    """Given as assigned, to a stable subject."""
    answers: Answers = {
        "session_number": str(number),
        "session_given": "1",
        "session_parts": [
            part for part, amount in (("dive", arm.pressure_ata), ("nbh", arm.nbh_minutes)) if amount
        ],
        "session_started_at": began.isoformat(),
        "session_fio2_needed": "35",
        "session_peep": "5",
    }
    if arm.pressure_ata:
        answers |= {
            "session_icp": "12",
            "session_icp_unstable": "0",
            "session_map": "88",
            "session_systolic": "128",
        }
        answers |= {"session_chamber": "monoplace", "session_myringotomy": "done"}
        answers |= {f"checklist_{item}": "yes" for item in CHECKLIST}
        answers |= {
            "checklist_chest_tubes": "na",
            "checklist_drains": "na",
            "session_pressure": str(arm.pressure_ata),
        }
        answers |= {
            "session_dive_minutes": f"{arm.dive_minutes:g}",
            "session_ramp_minutes": f"{arm.ramp_minutes:g}",
        }
    if arm.nbh_minutes:
        answers["session_nbh_minutes"] = f"{arm.nbh_minutes:g}"
    return answers | {"session_ended_at": (began + session_length(arm)).isoformat()}


def in_the_chamber(random: Random, arm: Arm, icp: float, pressure: float, has_probe: bool) -> Answers:
    """The values before a dive, and the 15-minute means during it."""
    icp, pressure = min(icp, 19), max(pressure, 80)
    answers: Answers = {
        "session_icp": f"{icp:.0f}",
        "session_map": f"{pressure:.0f}",
        "session_systolic": f"{pressure + random.randint(30, 48):.0f}",
    }
    periods = int((arm.dive_minutes + arm.ramp_minutes) // CHAMBER_PERIOD_MINUTES)
    for period in range(periods):
        row, at_depth = f"chamber.p{period:03}", 0 < period < periods - 1
        answers[f"{row}.chamber_icp"] = f"{max(1, icp + random.gauss(1, 1.5)):.0f}"
        answers[f"{row}.chamber_map"] = f"{pressure + random.gauss(3, 3):.0f}"
        if has_probe:
            answers[f"{row}.chamber_pbto2"] = (
                f"{(arm.pressure_ata or 1) * random.gauss(130 if at_depth else 70, 12):.0f}"
            )
    return answers


def skipped_session(number: int, why: str, at: datetime) -> Answers:
    unstable = {
        "session_icp": "25",
        "session_icp_unstable": "1",
        "session_map": "86",
        "session_systolic": "124",
    }
    checks = {"unstable": unstable, "lungs": {"session_fio2_needed": "60", "session_peep": "8"}}.get(why, {})
    answers: Answers = {"session_number": str(number), "session_given": "0", "session_skip_reason": why}
    return answers | checks | {"session_held_at": at.isoformat() if checks else ""}


def hourly(readings: dict[datetime, dict[str, str]], has_drain: bool) -> Answers:
    cells = {
        f"hours.{hour:{HOUR_ROW}}.{name}": text
        for hour, row in readings.items()
        for name, text in row.items()
    }
    monitored = any("icp" in row for row in readings.values())
    return {
        "icp_monitored": "1" if monitored else "0",
        "icp_drain": ("closed" if has_drain else "none") if monitored else "",
        **cells,
    }


def lungs(random: Random, at: datetime, fio2_needed: int) -> Answers:
    is_sick = fio2_needed > 50
    check = {
        "lung_at": at.isoformat(),
        "lung_pao2": str(random.randint(72, 88) if is_sick else random.randint(95, 160)),
        "lung_fio2": str(fio2_needed if is_sick else fio2_needed + 5),
        "lung_fio2_needed": str(fio2_needed),
        "lung_peep": str(random.choice((8, 10)) if is_sick else 5),
    }
    return {
        "lung_checks.r1": "1",
        **{f"lung_checks.r1.{name}": text for name, text in check.items()},
        "film_done": "1",
        "film_at": at.isoformat(),
        "film_findings": ["infiltrate" if is_sick else random.choice(("clear", "clear", "atelectasis"))],
        "film_toxicity": "0",
    }
