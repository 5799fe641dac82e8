"""The eligibility form, for patients who pass screening and for those who fail it."""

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
        size = random.randint(2, 4) if reacts else random.randint(4, 7)
        answers[f"{side}_pupil_size"] = str(size)
    return answers


def ineligible(random: Random, answers: Answers, screened_at: datetime) -> Answers:
    """Change the answers in one or two ways that rule the patient out, at once or when time runs out."""
    fixed_pupils = {
        "left_pupil_reacts": "0",
        "left_pupil_size": "6",
        "right_pupil_reacts": "0",
        "right_pupil_size": "6",
    }
    admitted_at = screened_at - timedelta(hours=8)
    late: Answers = {
        "injured_at": (screened_at - timedelta(hours=10)).isoformat(),
        "admitted_at": admitted_at.isoformat(),
        "gcs_examined_at": admitted_at.isoformat(),
        "major_surgery": "0",
    }
    # Each cause of failure, after its weight.
    causes: list[tuple[int, Answers]] = [
        (26, {"age": str(random.randint(66, 88))}),
        (18, {"gcs_eye": "3", "gcs_verbal": "3", "gcs_motor": "5"}),
        (12, late),
        (10, {"gcs_eye": "1", "gcs_verbal": "1", "gcs_motor": "1", **fixed_pupils}),
        (9, {"mechanism": "penetrating"}),
        (9, {"consent": "unavailable"}),
        (8, {"consent": "declined"}),
        (4, {"spinal_injury": "1"}),
        (3, {"prior_deficit": "1"}),
        (3, {"inr": "2.6", "inr_corrected": "1.8"}),
    ]
    answers = answers | {"consent": "pending", "consented_at": ""}
    weights = [weight for weight, _ in causes]
    cause_count = random.choice((1, 1, 1, 2))
    for _, cause in random.choices(causes, weights, k=cause_count):
        answers |= cause
    return answers
