from datetime import datetime, timedelta
from random import Random

from demo.answers import Answers, yes_no
from demo.patients import Patient


def eligibility(random: Random, patient: Patient, screened_at: datetime) -> Answers:
    answers: Answers = {
        "age": str(patient.age),
        "sex": patient.sex,
        "injured_at": patient.injured_at.isoformat(),
        "admitted_at": patient.admitted_at.isoformat(),
        "mechanism": "blunt",
        "major_surgery": yes_no(patient.needs_surgery),
        "gcs_eye": str(patient.eye),
        "gcs_verbal": patient.verbal,
        "gcs_motor": str(patient.motor),
        "gcs_examined_at": (patient.admitted_at + timedelta(minutes=20)).isoformat(),
        "gcs_drugs": "sedation" if patient.verbal == "untestable" else "none",
        "marshall": str(patient.marshall),
        "prior_deficit": "0",
        "spinal_injury": "0",
        "inr": str(patient.inr),
        "pregnant": "0" if patient.sex == "female" else "",
        "consent": "signed",
        "consented_at": (screened_at - timedelta(minutes=random.randint(5, 40))).isoformat(),
    }
    for side, reacts in (("left", patient.reacting_pupils >= 1), ("right", patient.reacting_pupils == 2)):
        answers[f"{side}_pupil_reacts"] = yes_no(reacts)
        answers[f"{side}_pupil_size"] = str(random.randint(2, 4) if reacts else random.randint(4, 7))
    return answers


def ineligible(random: Random, answers: Answers, screened_at: datetime) -> Answers:
    """The same facts, with one or two that rule the patient out, at once or when their time runs out."""
    fixed = {
        f"{side}_pupil_{what}": value
        for side in ("left", "right")
        for what, value in (("reacts", "0"), ("size", "6"))
    }
    hours_ago = {hours: (screened_at - timedelta(hours=hours)).isoformat() for hours in (8, 10)}
    late: Answers = {
        "injured_at": hours_ago[10],
        "admitted_at": hours_ago[8],
        "gcs_examined_at": hours_ago[8],
        "major_surgery": "0",
    }
    causes: list[tuple[int, Answers]] = [
        (26, {"age": str(random.randint(66, 88))}),
        (18, {"gcs_eye": "3", "gcs_verbal": "3", "gcs_motor": "5"}),
        (12, late),
        (10, {"gcs_eye": "1", "gcs_verbal": "1", "gcs_motor": "1", **fixed}),
        (9, {"mechanism": "penetrating"}),
        (9, {"consent": "unavailable"}),
        (8, {"consent": "declined"}),
        (4, {"spinal_injury": "1"}),
        (3, {"prior_deficit": "1"}),
        (3, {"inr": "2.6", "inr_corrected": "1.8"}),
    ]
    answers = answers | {"consent": "pending", "consented_at": ""}
    for _, cause in random.choices(causes, [weight for weight, _ in causes], k=random.choice((1, 1, 1, 2))):
        answers |= cause
    return answers
