"""The logs of medications, surgery and monitors."""

from random import Random

from demo.answers import Answers, pick, yes_no
from demo.answers.case import PROPHYLAXIS_DAYS, STUDY_DAYS, Case
from demo.answers.rows import rows

DRUG_FIELDS = ("name", "class", "reason", "route", "frequency", "dose", "unit")
# The least swelling at which each is given.
DRUGS = {
    ("Propofol", "sedative", "injury", "intravenous", "infusion", "50", "mcg_kg_min"): 0,
    ("Fentanyl", "analgesic", "injury", "intravenous", "infusion", "100", "mcg_h"): 0,
    ("Sodium chloride 3%", "osmotic", "injury", "intravenous", "needed", "250", "ml"): 1,
    ("Norepinephrine", "vasopressor", "injury", "intravenous", "infusion", "0.15", "mcg_kg_min"): 2,
    ("Cisatracurium", "paralytic", "injury", "intravenous", "infusion", "3", "mcg_kg_min"): 3,
}
LEVETIRACETAM = ("Levetiracetam", "anticonvulsant", "prophylaxis", "intravenous", "twice", "1000", "mg")
MANNITOL = ("Mannitol", "osmotic", "injury", "intravenous", "once", "75", "g")
PENTOBARBITAL = ("Pentobarbital", "barbiturate", "injury", "intravenous", "infusion", "2", "mg_kg_h")
INSULIN = ("Insulin", "insulin", "injury", "intravenous", "infusion", "3", "units_h")


def medications(case: Case) -> Answers:
    drug_rows = [_drug_row(case, drug, day) for drug, day in _start_days(case).items()]
    return {"medications_any": "1", **rows("drugs", drug_rows)}


def _start_days(case: Case) -> dict[tuple[str, ...], int]:
    """Return the drugs that the subject is given, each with its first day."""
    starts: dict[tuple[str, ...], int] = {}
    for drug, least_swelling in DRUGS.items():
        if case.swelling >= least_swelling:
            starts[drug] = 0
    if case.prophylaxis_days:
        starts[LEVETIRACETAM] = 0
    if case.patient.glucose > 10:
        starts[INSULIN] = 1
    if case.worsening_day is not None:
        starts[MANNITOL] = case.worsening_day
    if case.decompression_day is not None and case.decompression_day < STUDY_DAYS - 1:
        starts[PENTOBARBITAL] = case.decompression_day + 1
    return starts


def _drug_row(case: Case, drug: tuple[str, ...], first_day: int) -> Answers:
    row: Answers = {f"drug_{name}": value for name, value in zip(DRUG_FIELDS, drug, strict=True)}
    row["drug_started"] = case.on(first_day)
    # A single dose has no end.
    if drug == MANNITOL:
        return row
    last_day = _prophylaxis_given(case) - 1 if drug == LEVETIRACETAM else case.last_day
    row["drug_ongoing"] = yes_no(last_day >= STUDY_DAYS)
    if last_day < STUDY_DAYS:
        row["drug_stopped"] = case.on(last_day)
    return row


def procedures(random: Random, case: Case) -> Answers:
    patient = case.patient
    operations = []
    side = pick(random, left=50, right=50)
    if patient.needs_surgery:
        kind = _emergency_operation(case)
        first_side = "na" if kind == "laparotomy" else side
        at = case.after_admission(60)
        operations.append(_operation(kind, at, random.randint(70, 130), first_side, "emergency"))
    if case.dives:
        operations.append(_operation("myringotomy", case.at(0.005), 10, "both", "elective"))
    if case.decompression_day is not None:
        at = case.at(case.decompression_day + 0.36)
        operations.append(_operation("decompression", at, random.randint(100, 180), side, "unplanned"))
    if case.ais["extremity"] >= 3 and case.swelling < 2 and case.last_day > 3:
        operations.append(_operation("fixation", case.at(2.75), random.randint(80, 200), side, "elective"))
    return {"procedures_any": yes_no(bool(operations)), **rows("operations", operations)}


def _emergency_operation(case: Case) -> str:
    # Marshall class 5 is a mass that was evacuated.
    if case.patient.marshall == 5:
        return "epidural" if case.patient.epidural else "subdural"
    if case.ais["abdomen"] >= 3:
        return "laparotomy"
    return "skull"


def _operation(kind: str, at: str, minutes: int, side: str, urgency: str) -> Answers:
    return {
        "procedure": kind,
        "procedure_at": at,
        "procedure_minutes": str(minutes),
        "procedure_side": side,
        "procedure_urgency": urgency,
    }


def monitors(random: Random, case: Case) -> Answers:
    kinds = ["ventricular" if case.has_drain else "parenchymal"]
    if case.has_probe:
        kinds.append("oxygen")
    side = pick(random, right=75, left=25)
    devices = [_device(random, case, kind, side) for kind in kinds]
    answers: Answers = {"monitors_any": "1", **rows("devices", devices)}
    if not case.has_drain:
        answers["no_drain_reason"] = pick(random, anatomy=60, failed=20, judgment=20)
    return answers | _prophylaxis(case)


def _device(random: Random, case: Case, kind: str, side: str) -> Answers:
    row: Answers = {
        "monitor_kind": kind,
        "monitor_inserted_at": case.after_admission(65),
        "monitor_side": side,
        "monitor_place": "theatre" if case.patient.needs_surgery else "emergency",
    }
    if kind == "oxygen":
        row["monitor_tissue"] = pick(random, normal=85, border=15)
    else:
        row["monitor_opening_icp"] = str(random.randint(7, 16) + 5 * case.swelling)
    row["monitor_problems"] = [pick(random, none=94, bleeding=6)]
    has_died = case.last_day <= STUDY_DAYS
    is_removed = has_died or case.swelling < 2
    row["monitor_removed"] = yes_no(is_removed)
    if is_removed:
        row["monitor_removed_at"] = case.at(min(STUDY_DAYS, case.last_day) + 0.2)
        row["monitor_removal_reason"] = "care_withdrawn" if has_died else "unneeded"
    return row


def _prophylaxis(case: Case) -> Answers:
    days = _prophylaxis_given(case)
    if days == PROPHYLAXIS_DAYS:
        return {"prophylaxis": "complete"}
    if days == 0:
        return {"prophylaxis": "none", "prophylaxis_reason": "oversight"}
    reason = "ended" if days > case.last_day else "reaction"
    return {"prophylaxis": "short", "prophylaxis_days": str(days), "prophylaxis_reason": reason}


def _prophylaxis_given(case: Case) -> int:
    """Return how many days of seizure prophylaxis fit in the stay, counting its last day."""
    return min(case.prophylaxis_days, case.last_day + 1)
