"""The forms about who the subject is: demographics, consent, medical history and baseline risk."""

from random import Random

from demo.answers import Answers, pick, pick_or_unknown, yes_no
from demo.answers.case import Case
from demo.answers.rows import rows
from demo.patients import Patient

# The share of subjects who have each condition, and the drug that they take for it.
CONDITIONS = {"asthma": 0.08, "depression": 0.14, "migraine": 0.05, "musculoskeletal": 0.1}
CONDITIONS_OVER_40 = {"hypertension": 0.35, "diabetes": 0.12, "arrhythmia": 0.06}
DRUG_FOR = {
    "asthma": "inhaler",
    "depression": "psychotropic",
    "hypertension": "antihypertensive",
    "diabetes": "antidiabetic",
}
CM_PER_INCH = 2.54


def demographics(random: Random, patient: Patient) -> Answers:
    years = min(patient.age - 6, random.choice((10, 11, 12, 12, 12, 13, 14, 14, 16, 16, 18)))
    is_student = patient.age < 19 or (patient.age < 24 and random.random() < 0.4)
    # These start as the answers for a teenage student.
    answers: Answers = {
        "race": [pick(random, white=68, black=17, asian=5, indigenous=5, pacific=1, declined=4)],
        "ethnicity": pick(random, not_hispanic=82, hispanic=15, declined=3),
        "education_years": str(years),
        "education_level": _education_level(years),
        "employment": "not_in_workforce",
        "other_roles": ["student"],
        "marital_status": "single",
        "living_situation": "family",
    }
    if not is_student:
        answers["employment"] = pick(random, full_time=66, part_time=15, seeking=13, unable=6)
        answers["other_roles"] = [pick(random, none=80, homemaker=12, volunteer=8)]
    if patient.age >= 24:
        answers["marital_status"] = pick(random, single=35, partnered=48, separated=17)
    if patient.age >= 19:
        answers["living_situation"] = pick(random, family=62, alone=23, others=13, homeless=2)
    if random.random() < 0.08:
        answers |= {
            "education_years": "",
            "education_years:missing": "unknown",
            "education_level": "?unknown",
        }
    return answers


def _education_level(years: int) -> str:
    if years < 12:
        return "none"
    if years < 14:
        return "school"
    if years < 16:
        return "vocational"
    if years == 16:
        return "bachelor"
    return "graduate"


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
    """Return what is added to the consent form once the subject can decide."""
    return {
        "subject_consent": "given",
        "subject_consent_date": case.on(day),
        "subject_consent_taker": case.staff_names.get("coordinator", ""),
        "subject_consent_version": "1.0",
    }


def medical_history(random: Random, case: Case) -> Answers:
    age = case.patient.age
    year = case.patient.injured_at.year
    shares = CONDITIONS
    if age > 40:
        shares = CONDITIONS | CONDITIONS_OVER_40
    conditions = [name for name, share in shares.items() if random.random() < share]
    medications = [DRUG_FOR[name] for name in conditions if name in DRUG_FOR]
    answers: Answers = {"history_any": yes_no(bool(conditions))}
    answers |= rows("conditions", [_condition(random, name, year) for name in conditions])
    had_earlier_tbi = random.random() < 0.14
    answers["earlier_tbi"] = yes_no(had_earlier_tbi)
    if had_earlier_tbi:
        answers |= {
            "earlier_tbi_count": str(random.choice((1, 1, 1, 2, 3))),
            "earlier_tbi_worst": pick(random, dazed=60, brief=35, hours=5),
            "earlier_tbi_last": str(year - random.randint(1, 9)),
        }
    height_cm = random.triangular(163, 195) if case.patient.sex == "male" else random.triangular(150, 180)
    height = height_cm / CM_PER_INCH if case.in_us else height_cm
    return answers | {
        "prior_anticoagulants": ["direct" if "arrhythmia" in conditions else "none"],
        "prior_antiplatelets": ["aspirin" if age > 50 and random.random() < 0.25 else "none"],
        "prior_medications": medications or ["none"],
        "tobacco_use": pick_or_unknown(random, never=52, former=13, current=28, unknown=7),
        "alcohol_use": pick_or_unknown(random, none=28, moderate=44, heavy=20, unknown=8),
        "drug_use": [pick_or_unknown(random, none=62, cannabis=20, stimulants=5, opioids=3, unknown=10)],
        "height": f"{height:.0f}",
        "height:unit": "in" if case.in_us else "cm",
        "weight": str(case.weight),
        "weight:unit": "kg",
    }


def _condition(random: Random, name: str, this_year: int) -> Answers:
    year = this_year - random.randint(3, 10)
    month = random.randint(1, 12)
    # Some know only the year.
    onset = random.choice((str(year), f"{year}-{month:02}"))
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
