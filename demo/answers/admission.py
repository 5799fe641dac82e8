"""The injury, and what was found on arrival."""

from random import Random

from demo.answers import Answers, pick, pick_or_unknown, yes_no
from demo.answers.case import Case
from demo.patients import Patient


def injury(random: Random, case: Case) -> Answers:
    patient = case.patient
    cause = pick(random, traffic=58, fall=patient.age * 0.7, violence=9, sport=5, object=3)
    answers: Answers = {"injury_type": "closed", **_circumstances(random, cause)}
    journey = patient.admitted_at - patient.injured_at
    is_transfer = journey.total_seconds() > 110 * 60
    answers |= {
        "injury_intent": "assault" if cause == "violence" else "unintentional",
        "injury_intoxication": [pick_or_unknown(random, none=58, alcohol=28, drugs=6, unknown=8)],
        "referral": "secondary" if is_transfer else "primary",
    }
    if is_transfer:
        first_hospital_at = patient.injured_at + journey / 3
        answers["first_hospital_at"] = first_hospital_at.replace(second=0).isoformat()
    return answers | _prehospital_care(random, patient)


def _prehospital_care(random: Random, patient: Patient) -> Answers:
    is_intubated = patient.verbal == "untestable"
    transport = pick(random, ambulance=68, helicopter=32)
    if patient.hypoxia:
        hypoxia = pick(random, definite=70, suspected=30)
    else:
        hypoxia = pick_or_unknown(random, no=94, unknown=6)
    answers: Answers = {
        "transport": transport,
        "prehospital_hypoxia": hypoxia,
        "prehospital_hypotension": pick(random, definite=85, suspected=15) if patient.hypotension else "no",
        "prehospital_hypothermia": pick_or_unknown(random, no=75, definite=7, unknown=18),
        "prehospital_arrest": "0",
        "prehospital_seizure": yes_no(random.random() < 0.07),
        "prehospital_airway": "intubated" if is_intubated else pick(random, oxygen=40, bag=60),
        "prehospital_circulation": ["none"],
    }
    if patient.hypotension or random.random() < 0.5:
        volumes = (1000, 1500, 2000) if patient.hypotension else (250, 500, 750)
        answers["prehospital_circulation"] = ["crystalloid"]
        answers["prehospital_fluid"] = str(random.choice(volumes))
    answers["prehospital_drugs"] = ["sedative", "paralytic"] if is_intubated else ["none"]
    return answers


def _circumstances(random: Random, cause: str) -> Answers:
    places = {"traffic": "street", "sport": "sport", "object": "work"}
    place = places.get(cause) or pick(random, home=50, public=30, work=20)
    answers: Answers = {"injury_place": place, "injury_cause": cause}
    if cause == "traffic":
        answers |= _traffic_crash(random)
    elif cause == "sport":
        answers["injury_protection"] = [pick(random, helmet=40, none=60)]
    elif cause == "fall":
        answers["fall_height"] = pick(random, ground=20, low=45, high=35)
    return answers


def _traffic_crash(random: Random) -> Answers:
    role = pick(random, driver=38, passenger=15, motorcyclist=22, cyclist=8, pedestrian=17)
    if role == "pedestrian":
        protection = "none"
        other_party = "car"
    else:
        protection = "belt" if role in ("driver", "passenger") else "helmet"
        other_party = pick(random, car=50, heavy=10, obstacle=25, none=15)
    return {
        "traffic_role": role,
        "traffic_other_party": other_party,
        "injury_protection": [random.choice((protection, "none"))],
    }


def gcs_pupils(random: Random, case: Case) -> Answers:
    return _examination_at_scene(random, case.patient) | _examination_on_arrival(random, case.patient)


def _examination_at_scene(random: Random, patient: Patient) -> Answers:
    was_examined = random.random() < 0.85
    if not was_examined:
        return {"scene_examined": "0"}
    verbal = random.choice("112")
    motor = patient.motor + random.choice((-1, 0, 0, 1))
    return {
        "scene_examined": "1",
        "scene_eye": str(patient.eye),
        "scene_verbal": verbal,
        "scene_motor": str(max(1, min(5, motor))),
        "scene_pupils": str(patient.reacting_pupils) if random.random() < 0.8 else "?unknown",
    }


def _examination_on_arrival(random: Random, patient: Patient) -> Answers:
    answers: Answers = {
        "arrival_eye": str(patient.eye),
        "arrival_verbal": patient.verbal,
        "arrival_motor": str(patient.motor),
        "arrival_conditions": ["none"],
    }
    is_intubated = patient.verbal == "untestable"
    is_paralyzed = is_intubated and random.random() < 0.08
    if is_paralyzed:
        answers["arrival_eye"] = "?untestable"
        answers["arrival_motor"] = "?untestable"
        answers["arrival_conditions"] = ["paralysis"]
    elif is_intubated:
        answers["arrival_conditions"] = ["sedation"]
    normal_size = random.randint(2, 4)
    for side, reacts in (("left", patient.reacting_pupils >= 1), ("right", patient.reacting_pupils == 2)):
        size = normal_size if reacts else random.randint(5, 7)
        answers[f"arrival_{side}_reacts"] = yes_no(reacts)
        answers[f"arrival_{side}_size"] = str(size)
    return answers


def injury_scores(random: Random, case: Case) -> Answers:
    answers: Answers = {f"ais_{region}": str(grade) for region, grade in case.ais.items()}
    extracranial_grades = [grade for region, grade in case.ais.items() if region != "head"]
    return answers | {
        "major_extracranial": yes_no(any(grade >= 3 for grade in extracranial_grades)),
        "spine_fracture": [pick(random, none=85, cervical=6, thoracic=5, lumbar=4)],
    }
