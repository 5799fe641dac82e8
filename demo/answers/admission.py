"""The injury, and what was found on arrival."""

from random import Random

from demo.answers import Answers, pick, yes_no
from demo.answers.case import Case


def injury(random: Random, case: Case) -> Answers:
    patient = case.patient
    cause = pick(random, traffic=58, fall=patient.age * 0.7, violence=9, sport=5, object=3)
    answers: Answers = {"injury_type": "closed", **_circumstances(random, cause)}
    journey = patient.admitted_at - patient.injured_at
    is_transfer = journey.total_seconds() > 110 * 60
    answers |= {
        "injury_intent": "assault" if cause == "violence" else "unintentional",
        "injury_intoxication": [pick(random, none=58, alcohol=28, drugs=6, **{"?unknown": 8})],
        "referral": "secondary" if is_transfer else "primary",
    }
    if is_transfer:
        answers["first_hospital_at"] = (patient.injured_at + journey / 3).replace(second=0).isoformat()
    is_intubated = patient.verbal == "untestable"
    answers |= {
        "transport": pick(random, ambulance=68, helicopter=32),
        "prehospital_hypoxia": pick(random, definite=70, suspected=30)
        if patient.hypoxia
        else pick(random, no=94, **{"?unknown": 6}),
        "prehospital_hypotension": pick(random, definite=85, suspected=15) if patient.hypotension else "no",
        "prehospital_hypothermia": pick(random, no=75, definite=7, **{"?unknown": 18}),
        "prehospital_arrest": "0",
        "prehospital_seizure": yes_no(random.random() < 0.07),
        "prehospital_airway": "intubated" if is_intubated else pick(random, oxygen=40, bag=60),
        "prehospital_circulation": ["none"],
    }
    if patient.hypotension or random.random() < 0.5:
        volume = random.choice((1000, 1500, 2000) if patient.hypotension else (250, 500, 750))
        answers |= {"prehospital_circulation": ["crystalloid"], "prehospital_fluid": str(volume)}
    return answers | {"prehospital_drugs": ["sedative", "paralytic"] if is_intubated else ["none"]}


def _circumstances(random: Random, cause: str) -> Answers:
    places = {"traffic": "street", "sport": "sport", "object": "work"}
    place = places.get(cause) or pick(random, home=50, public=30, work=20)
    answers: Answers = {"injury_place": place, "injury_cause": cause}
    if cause == "traffic":
        role = pick(random, driver=38, passenger=15, motorcyclist=22, cyclist=8, pedestrian=17)
        gear = "belt" if role in ("driver", "passenger") else "none" if role == "pedestrian" else "helmet"
        other = "car" if role == "pedestrian" else pick(random, car=50, heavy=10, obstacle=25, none=15)
        answers |= {"traffic_role": role, "traffic_other_party": other}
        answers["injury_protection"] = [random.choice((gear, "none"))]
    elif cause == "sport":
        answers["injury_protection"] = [pick(random, helmet=40, none=60)]
    elif cause == "fall":
        answers["fall_height"] = pick(random, ground=20, low=45, high=35)
    return answers


def gcs_pupils(random: Random, case: Case) -> Answers:
    patient = case.patient
    answers: Answers = {"scene_examined": yes_no(random.random() < 0.85)}
    if answers["scene_examined"] == "1":
        answers |= {
            "scene_eye": str(patient.eye),
            "scene_verbal": random.choice("112"),
            "scene_motor": str(max(1, min(5, patient.motor + random.choice((-1, 0, 0, 1))))),
            "scene_pupils": str(patient.reacting_pupils) if random.random() < 0.8 else "?unknown",
        }
    is_intubated = patient.verbal == "untestable"
    is_paralysed = is_intubated and random.random() < 0.08
    answers |= {
        "arrival_eye": "?untestable" if is_paralysed else str(patient.eye),
        "arrival_verbal": patient.verbal,
        "arrival_motor": "?untestable" if is_paralysed else str(patient.motor),
        "arrival_conditions": ["paralysis" if is_paralysed else "sedation" if is_intubated else "none"],
    }
    size = random.randint(2, 4)
    for side, reacts in (("left", patient.reacting_pupils >= 1), ("right", patient.reacting_pupils == 2)):
        answers[f"arrival_{side}_reacts"] = yes_no(reacts)
        answers[f"arrival_{side}_size"] = str(size if reacts else random.randint(5, 7))
    return answers


def injury_scores(random: Random, case: Case) -> Answers:
    answers: Answers = {f"ais_{region}": str(grade) for region, grade in case.ais.items()}
    return answers | {
        "major_extracranial": yes_no(any(grade >= 3 for name, grade in case.ais.items() if name != "head")),
        "spine_fracture": [pick(random, none=85, cervical=6, thoracic=5, lumbar=4)],
    }
