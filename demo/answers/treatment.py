"""The answers on the treatment forms: sessions, hourly readings and pulmonary assessments."""

from datetime import datetime, timedelta
from random import Random

from crfs.casebooks.form_values import HOUR_ROW
from demo.answers import Answers, yes_no
from hobit.trial.study.schema import Arm

CHECKLIST = ("cuff", "gastric", "lines", "ventilator", "gases", "suction", "ears", "anticonvulsant")
CHAMBER_PERIOD_MINUTES = 15


def session_length(arm: Arm) -> timedelta:
    return timedelta(minutes=round(arm.dive_minutes + arm.ramp_minutes + arm.nbh_minutes))


def session(arm: Arm, number: int, began: datetime) -> Answers:
    """Return a session that is given as assigned, to a stable subject."""
    parts = []
    if arm.pressure_ata:
        parts.append("dive")
    if arm.nbh_minutes:
        parts.append("nbh")
    answers: Answers = {
        "session_number": str(number),
        "session_given": "1",
        "session_parts": parts,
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
            "session_chamber": "monoplace",
            "session_myringotomy": "done",
        }
        answers |= {f"checklist_{item}": "yes" for item in CHECKLIST}
        answers |= {
            "checklist_chest_tubes": "na",
            "checklist_drains": "na",
            "session_pressure": str(arm.pressure_ata),
            "session_dive_minutes": f"{arm.dive_minutes:g}",
            "session_ramp_minutes": f"{arm.ramp_minutes:g}",
        }
    if arm.nbh_minutes:
        answers["session_nbh_minutes"] = f"{arm.nbh_minutes:g}"
    return answers | {"session_ended_at": (began + session_length(arm)).isoformat()}


def in_the_chamber(random: Random, arm: Arm, icp: float, pressure: float, has_probe: bool) -> Answers:
    """Return the values before a dive, and the 15-minute means during it."""
    # Kept within the limits at which a dive may begin.
    icp = min(icp, 19)
    pressure = max(pressure, 80)
    answers: Answers = {
        "session_icp": f"{icp:.0f}",
        "session_map": f"{pressure:.0f}",
        "session_systolic": f"{pressure + random.randint(30, 48):.0f}",
    }
    periods = int((arm.dive_minutes + arm.ramp_minutes) // CHAMBER_PERIOD_MINUTES)
    for period in range(periods):
        row = f"chamber.p{period:03}"
        answers[f"{row}.chamber_icp"] = f"{max(1, icp + random.gauss(1, 1.5)):.0f}"
        answers[f"{row}.chamber_map"] = f"{pressure + random.gauss(3, 3):.0f}"
        if has_probe:
            # The first and last periods are the descent and the ascent.
            is_at_depth = 0 < period < periods - 1
            oxygen_per_ata = random.gauss(130 if is_at_depth else 70, 12)
            brain_oxygen = (arm.pressure_ata or 1) * oxygen_per_ata
            answers[f"{row}.chamber_pbto2"] = f"{brain_oxygen:.0f}"
    return answers


def skipped_session(number: int, why: str, at: datetime) -> Answers:
    """Return a session that is not given. If that is for safety, it has the values that forbade it."""
    answers: Answers = {"session_number": str(number), "session_given": "0", "session_skip_reason": why}
    if why == "unstable":
        return answers | {
            "session_icp": "25",
            "session_icp_unstable": "1",
            "session_map": "86",
            "session_systolic": "124",
            "session_held_at": at.isoformat(),
        }
    if why == "lungs":
        return answers | {"session_fio2_needed": "60", "session_peep": "8", "session_held_at": at.isoformat()}
    return answers | {"session_held_at": ""}


def hourly(readings: dict[datetime, dict[str, str]], has_drain: bool) -> Answers:
    """Return one day's grid of hourly readings."""
    is_monitored = any("icp" in row for row in readings.values())
    answers: Answers = {"icp_monitored": yes_no(is_monitored), "icp_drain": ""}
    if is_monitored:
        answers["icp_drain"] = "closed" if has_drain else "none"
    for hour, row in readings.items():
        for name, text in row.items():
            answers[f"hours.{hour:{HOUR_ROW}}.{name}"] = text
    return answers


def lungs(random: Random, at: datetime, fio2_needed: int) -> Answers:
    """Return one day's pulmonary assessment, with its chest film."""
    is_sick = fio2_needed > 50
    pao2 = random.randint(72, 88) if is_sick else random.randint(95, 160)
    peep = random.choice((8, 12)) if is_sick else 5
    check = {
        "lung_at": at.isoformat(),
        "lung_pao2": str(pao2),
        "lung_fio2": str(fio2_needed if is_sick else fio2_needed + 5),
        "lung_fio2_needed": str(fio2_needed),
        "lung_peep": str(peep),
    }
    return {
        "lung_checks.r1": "1",
        **{f"lung_checks.r1.{name}": text for name, text in check.items()},
        "film_done": "1",
        "film_at": at.isoformat(),
        "film_findings": ["infiltrate" if is_sick else random.choice(("clear", "clear", "atelectasis"))],
        "film_toxicity": yes_no(peep > 10),
    }
