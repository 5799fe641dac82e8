"""Vital signs and blood tests. `day` counts from randomization, and is None at baseline."""

from random import Random

from demo.answers import Answers, yes_no
from demo.answers.case import Case

GLUCOSE_MG_PER_MMOL = 18.016
UREA_MG_PER_MMOL = 2.801
CREATININE_UMOL_PER_MG = 88.4


def vital_signs(random: Random, case: Case, day: int | None) -> Answers:
    patient = case.patient
    on_arrival = day is None
    is_shocked = on_arrival and patient.hypotension and random.random() < 0.4
    is_hypoxic = on_arrival and patient.hypoxia and random.random() < 0.3
    systolic = random.randint(72, 89) if is_shocked else round(random.triangular(104, 178, 132))
    celsius = random.triangular(34.8, 37.4, 36.3) if on_arrival else random.triangular(36.2, 38.9, 37.3)
    scale = "fahrenheit" if case.in_us else "celsius"
    degrees = celsius * 1.8 + 32 if case.in_us else celsius
    return {
        "vital_at": _measured_at(random, case, day, minutes_after_admission=3),
        "vital_systolic": str(systolic),
        "vital_diastolic": str(round(systolic * random.uniform(0.5, 0.64))),
        "vital_pulse": str(random.randint(110, 140) if is_shocked else random.randint(58, 112)),
        "vital_breathing": str(random.randint(12, 22)),
        "vital_ventilated": yes_no(not on_arrival or patient.verbal == "untestable"),
        "vital_spo2": str(random.randint(80, 89) if is_hypoxic else random.randint(95, 100)),
        "vital_scale": scale,
        f"vital_{scale}": f"{degrees:.1f}",
    }


def labs(random: Random, case: Case, day: int | None) -> Answers:
    patient = case.patient
    on_arrival = day is None
    between = random.triangular
    if day is None:
        glucose = patient.glucose
        hemoglobin = patient.hemoglobin
        sodium_rise = 0
    else:
        glucose = between(5.2, 10.5, 7)
        hemoglobin_fall = 1.2 + 0.4 * day + random.uniform(-0.4, 0.4)
        transfusion_level = between(7.2, 8.4)
        hemoglobin = max(transfusion_level, patient.hemoglobin - hemoglobin_fall)
        # Swelling is treated with hypertonic saline.
        sodium_rise = case.swelling * min(day + 1, 3)
    sodium = between(135, 144) + sodium_rise
    creatinine = between(0.6, 1.3)
    urea = between(3, 8)
    usual_white_cells = 15 if on_arrival else 10
    answers: Answers = {
        "labs_done": "1",
        "labs_at": _measured_at(random, case, day, minutes_after_admission=10),
        "lab_sodium": f"{sodium:.0f}",
        "lab_potassium": f"{between(3.2, 4.8):.1f}",
        "lab_white_cells": f"{between(7, 22, usual_white_cells):.1f}",
        "lab_platelets": f"{between(120, 320):.0f}",
    }
    answers |= _blood_gas(random, case, on_arrival)
    if case.in_us:
        answers |= _with_unit("lab_glucose", f"{glucose * GLUCOSE_MG_PER_MMOL:.0f}", "mg/dL")
        answers |= _with_unit("lab_creatinine", f"{creatinine:.2f}", "mg/dL")
        answers |= _with_unit("lab_urea", f"{urea * UREA_MG_PER_MMOL:.0f}", "mg/dL")
        answers |= _with_unit("lab_haemoglobin", f"{hemoglobin:.1f}", "g/dL")
    else:
        answers |= _with_unit("lab_glucose", f"{glucose:.1f}", "mmol/L")
        answers |= _with_unit("lab_creatinine", f"{creatinine * CREATININE_UMOL_PER_MG:.0f}", "µmol/L")
        answers |= _with_unit("lab_urea", f"{urea:.1f}", "mmol/L")
        answers |= _with_unit("lab_haemoglobin", f"{hemoglobin * 10:.0f}", "g/L")
    if on_arrival:
        highest_lactate = 7 if patient.hypotension else 4
        answers["lab_lactate"] = f"{between(1, highest_lactate):.1f}"
    elif case.swelling:
        answers["lab_osmolality"] = f"{2 * sodium + glucose + urea:.0f}"
    return answers | _clotting(random, case, day)


def _measured_at(random: Random, case: Case, day: int | None, *, minutes_after_admission: int) -> str:
    if day is None:
        return case.after_admission(minutes_after_admission)
    return case.at(day + random.uniform(0.05, 0.15))


def _with_unit(field: str, value: str, unit: str) -> Answers:
    return {field: value, f"{field}:unit": unit}


def _blood_gas(random: Random, case: Case, on_arrival: bool) -> Answers:
    if on_arrival:
        ph = random.triangular(7.22, 7.44)
        paco2 = random.triangular(34, 52)
    else:
        ph = random.triangular(7.36, 7.48)
        paco2 = random.triangular(37, 42) - 2 * case.swelling
    return {"lab_ph": f"{ph:.2f}", "lab_paco2": f"{paco2:.0f}"}


def _clotting(random: Random, case: Case, day: int | None) -> Answers:
    # After the first day these tests are sometimes not done.
    if day and random.random() < 0.3:
        return {f"lab_{name}:missing": "not_done" for name in ("inr", "pt", "aptt")}
    inr = case.patient.inr if day is None else round(random.triangular(0.9, 1.4), 1)
    answers: Answers = {"lab_pt": f"{inr * 12.2:.1f}", "lab_aptt": str(random.randint(24, 38))}
    # The baseline INR is on the eligibility form.
    if day is not None:
        answers["lab_inr"] = str(inr)
    return answers
