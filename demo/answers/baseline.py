from random import Random

from demo.answers import Answers, pick, yes_no
from demo.answers.case import Case
from demo.answers.rows import rows
from demo.patients import Patient


def demographics(random: Random, patient: Patient) -> Answers:
    years = min(patient.age - 6, random.choice((10, 11, 12, 12, 12, 13, 14, 14, 16, 16, 18)))
    level = "none" if years < 12 else "school" if years < 14 else "vocational" if years < 16 else "bachelor"
    is_student = patient.age < 19 or (patient.age < 24 and random.random() < 0.4)
    answers: Answers = {
        "race": [pick(random, white=68, black=17, asian=5, indigenous=5, pacific=1, declined=4)],
        "ethnicity": pick(random, not_hispanic=82, hispanic=15, declined=3),
        "education_years": str(years),
        "education_level": "graduate" if years > 16 else level,
        "employment": "not_in_workforce"
        if is_student
        else pick(random, full_time=66, part_time=15, seeking=13, unable=6),
        "other_roles": ["student" if is_student else pick(random, none=80, homemaker=12, volunteer=8)],
        "marital_status": "single"
        if patient.age < 24
        else pick(random, single=35, partnered=48, separated=17),
        "living_situation": "family"
        if patient.age < 19
        else pick(random, family=62, alone=23, others=13, homeless=2),
    }
    if random.random() < 0.08:
        answers |= {
            "education_years": "",
            "education_years:missing": "unknown",
            "education_level": "?unknown",
        }
    return answers


def consent(random: Random, case: Case) -> Answers:
    language = pick(random, english=90, spanish=10) if case.in_us else pick(random, english=85, french=15)
    role = pick(random, investigator=55, coordinator=45)
    return {
        "consent_by": "parent" if case.patient.age < 24 else pick(random, spouse=45, parent=30, sibling=25),
        "consent_method": pick(random, paper=75, electronic=15, remote=10),
        "consent_taken_by": role,
        "consent_taker": case.staff_names.get(role, ""),
        "consent_version": "1.0",
        "consent_language": language,
        "consent_interpreter": yes_no(language == "spanish"),
        "consent_copy": "1",
        "hipaa_authorization": pick(random, combined=70, separate=30) if case.in_us else "na",
        "subject_consent": "incapable",
    }


def later_consent(case: Case, day: int) -> Answers:
    """What is added to the consent form once the subject can decide."""
    return {
        "subject_consent": "given",
        "subject_consent_date": case.on(day),
        "subject_consent_taker": case.staff_names.get("coordinator", ""),
        "subject_consent_version": "1.0",
    }


def medical_history(random: Random, case: Case) -> Answers:
    age, year = case.patient.age, case.patient.injured_at.year
    shares = {"asthma": 0.08, "depression": 0.14, "migraine": 0.05, "musculoskeletal": 0.1}
    shares |= {"hypertension": 0.35, "diabetes": 0.12, "arrhythmia": 0.06} if age > 40 else {}
    conditions = [name for name, share in shares.items() if random.random() < share]
    drugs = {"asthma": "inhaler", "depression": "psychotropic", "hypertension": "antihypertensive"}
    drugs["diabetes"] = "antidiabetic"
    answers: Answers = {"history_any": yes_no(bool(conditions))}
    answers |= rows("conditions", (_condition(random, name, year) for name in conditions))
    answers["earlier_tbi"] = yes_no(random.random() < 0.14)
    if answers["earlier_tbi"] == "1":
        answers |= {
            "earlier_tbi_count": str(random.choice((1, 1, 1, 2, 3))),
            "earlier_tbi_worst": pick(random, dazed=60, brief=35, hours=5),
            "earlier_tbi_last": str(year - random.randint(1, 9)),
        }
    height = random.triangular(163, 195) if case.patient.sex == "male" else random.triangular(150, 180)
    return answers | {
        "prior_anticoagulants": ["direct" if "arrhythmia" in conditions else "none"],
        "prior_antiplatelets": ["aspirin" if age > 50 and random.random() < 0.25 else "none"],
        "prior_medications": [drugs[name] for name in conditions if name in drugs] or ["none"],
        "tobacco_use": pick(random, never=52, former=13, current=28, **{"?unknown": 7}),
        "alcohol_use": pick(random, none=28, moderate=44, heavy=20, **{"?unknown": 8}),
        "drug_use": [pick(random, none=62, cannabis=20, stimulants=5, opioids=3, **{"?unknown": 10})],
        "height": f"{height / 2.54 if case.in_us else height:.0f}",
        "height:unit": "in" if case.in_us else "cm",
        "weight": str(case.weight),
        "weight:unit": "kg",
    }


def _condition(random: Random, name: str, this_year: int) -> Answers:
    year = this_year - random.randint(3, 10)
    onset = random.choice((str(year), f"{year}-{random.randint(1, 12):02}"))
    row: Answers = {"condition": name, "condition_onset": onset, "condition_ongoing": "1"}
    if name == "musculoskeletal":
        row |= {"condition_ongoing": "0", "condition_ended": str(year + 1)}
    return row


def baseline_risk(random: Random, case: Case) -> Answers:
    return {
        "risk_assessed_at": case.after_admission(random.randint(20, 60)),
        "risk_motor": str(case.patient.motor),
        "risk_conditions": [pick(random, none=55, sedation=45)],
        "risk_pupils": str(case.patient.reacting_pupils),
    }
