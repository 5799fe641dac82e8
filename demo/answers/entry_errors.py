"""What goes wrong in data entry, so that the demo has something to clean."""

from collections.abc import Iterable
from dataclasses import replace
from random import Random

from crfs.entry.findings import Finding
from demo.answers import Answers
from demo.answers.stay import Amendment, EntryStep

# The share of forms that are never entered, that get one of TYPOS, and that get one of ODDITIES.
FORGOTTEN = 0.015
MISTYPED = 0.03
ODD = 0.05
FORGETTABLE = ("nutrition", "vital_signs", "labs", "neuroworsening", "injury_scores", "medications")
# Wrong at first, and corrected some days after submission.
TYPOS: dict[str, Answers] = {
    "vital_signs": {"vital_pulse": "48"},
    "labs": {"lab_platelets": "85"},
    "medical_history": {"weight": "170"},
    "injury_scores": {"ais_head": "3"},
}
# These stay: gaps, and values out of range.
ODDITIES: dict[str, list[Answers]] = {
    "vital_signs": [{"vital_pulse": "176"}, {"vital_breathing": "", "vital_breathing:missing": "unknown"}],
    "labs": [
        {"lab_potassium": "6.4"},
        {"lab_platelets": "41"},
        {"lab_glucose": "", "lab_glucose:missing": "not_done"},
        {"lab_ph": "", "lab_ph:missing": "not_done", "lab_paco2": "", "lab_paco2:missing": "not_done"},
    ],
    "therapy_intensity": [{"til_fluids": "?unknown"}, {"til_saline": "?unknown"}],
}
# These pass their own form but contradict another. Each form has the share of its records that get one.
CONTRADICTIONS: dict[str, tuple[float, list[Answers]]] = {
    "baseline_risk": (0.08, [{"risk_motor": "5"}, {"risk_pupils": "1"}]),
    "gcs_pupils": (0.07, [{"arrival_verbal": "2"}, {"arrival_eye": "4", "arrival_motor": "6"}]),
    "injury_scores": (0.08, [{"ais_head": "3"}]),
    "therapy_intensity": (
        0.02,
        [{"til_decompression": "done"}, {"til_evacuation": "done"}, {"til_paralysis": "given"}],
    ),
    "nutrition": (0.03, [{"feeding_pauses": ["session"], "feeding_paused_hours": "2"}]),
    "medications": (0.1, [{"drugs.r001.drug_reason": "session"}]),
    "procedures": (0.04, [{"operations.r001.procedure": "decompression"}]),
    "monitors": (0.04, [{"devices.r001.monitor_kind": "parenchymal"}]),
    "discharge": (0.04, [{"ventilator_days": "2"}]),
}
COMMENTS = ("Checked against the chart.", "Correct as charted; the treating team was aware.")
# The share of failed checks that are confirmed at once.
CONFIRMED = 0.65


def as_really_entered(random: Random, step: EntryStep) -> EntryStep | None:
    """Return the step, now and then with a mistake in it, or None if the form is forgotten."""
    if step.form in FORGETTABLE and random.random() < FORGOTTEN:
        return None
    if step.form in TYPOS and random.random() < MISTYPED:
        corrected_on_day = step.day + random.uniform(2, 20)
        correction = Amendment(corrected_on_day, step.answers, "Copied wrongly from the chart")
        return replace(step, answers=step.answers | TYPOS[step.form], amendment=correction)
    if step.form in ODDITIES and random.random() < ODD:
        return replace(step, answers=step.answers | random.choice(ODDITIES[step.form]))
    share, contradictions = CONTRADICTIONS.get(step.form, (0, []))
    # Only answers that were given are changed, so that a slip never adds half a row.
    possible = [change for change in contradictions if change.keys() & step.answers.keys()]
    if possible and random.random() < share:
        return replace(step, answers=step.answers | random.choice(possible))
    return step


def respond_to_checks(random: Random, findings: Iterable[Finding]) -> Answers:
    """Return answers that confirm each failed check with a comment, or leave it for later."""
    answers: Answers = {}
    for finding in findings:
        if random.random() < CONFIRMED:
            answers[f"confirm:{finding.name}"] = random.choice(COMMENTS)
        else:
            answers[f"later:{finding.name}"] = "1"
    return answers
