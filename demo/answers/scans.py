"""The first CT, as the site and the central reader see it."""

from random import Random

from demo.answers import Answers, pick, yes_no
from demo.answers.case import Case


def findings(random: Random, case: Case) -> Answers:
    """Return what the scan shows, by field name without either form's prefix."""
    patient = case.patient
    marshall = patient.marshall
    cisterns = "normal" if marshall < 3 else pick(random, compressed=70, absent=30)
    shift = random.randint(6, 15) if marshall >= 4 else random.choice((0, 0, 0, 2, 3, 4))
    has_mass = marshall >= 5
    # An epidural hematoma always comes with a fracture here.
    no_fracture_weight = 0 if patient.epidural else 45
    return {
        "cisterns": cisterns,
        "third_ventricle": yes_no(cisterns == "absent"),
        "shift": str(shift),
        "sah": yes_no(patient.sah),
        "epidural": yes_no(patient.epidural),
        "subdural": yes_no((has_mass and not patient.epidural) or random.random() < 0.3),
        "contusion": yes_no(random.random() < 0.6),
        "petechial": yes_no(marshall == 2 or random.random() < 0.3),
        "intraventricular": yes_no(random.random() < 0.2),
        "unevacuated": yes_no(marshall == 6 or (patient.epidural and not has_mass)),
        "fracture": [pick(random, none=no_fracture_weight, linear=30, basal=20, depressed=5)],
    }


def ct(random: Random, case: Case, seen: Answers) -> Answers:
    answers: Answers = {"ct_at": case.after_admission(random.randint(15, 45)), "ct_sent": "1"}
    return answers | {f"ct_{name}": value for name, value in seen.items()}


def central_ct(random: Random, case: Case, seen: Answers, day: int) -> Answers:
    """Return the central read, which now and then differs from the site's, mostly about the cisterns."""
    marshall = case.patient.marshall
    if marshall in (2, 3) and random.random() < 0.15:
        marshall = 3 if marshall == 2 else 2
        seen = seen | {"cisterns": "normal" if marshall == 2 else "compressed", "third_ventricle": "0"}
    if random.random() < 0.08:
        seen = seen | {"sah": yes_no(not case.patient.sah)}
    if random.random() < 0.15:
        seen = seen | {"contusion": yes_no(seen["contusion"] == "0")}
    answers: Answers = {
        "central_read_on": case.on(day),
        "central_quality": pick(random, good=88, limited=12),
        "central_marshall": str(marshall),
    }
    return answers | {f"central_{name}": value for name, value in seen.items()}
