from datetime import date, timedelta
from decimal import Decimal

import pytest

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.entry.review import review
from crfs.scheduling.slots import Status, slots_of
from demo.answers.follow_up import interview
from hobit.clinical.til import THERAPIES
from tests.helpers import ago, enroll, save

LOGS = ("medications", "procedures", "monitors")


def typed_on(subject, visit, form, typed):
    casebook = Casebook(subject)
    return review(casebook, visit, casebook.catalog.current(form), typed)


def draft(subject, by, **forms):
    for form, typed in forms.items():
        save(subject, "baseline", form, typed, by, submit=False)


def statuses(subject, *forms):
    found = {slot.form.name: slot.status for slot in slots_of(Casebook(subject))}
    return [found[form] for form in forms]


def test_baseline_risk_gives_the_worked_impact_values_from_the_other_forms(coordinator):
    subject = enroll(coordinator, age="30").subject
    draft(
        subject,
        coordinator,
        injury={"prehospital_hypoxia": "no", "prehospital_hypotension": "no"},
        vital_signs={"vital_spo2": "90", "vital_systolic": "90"},
        ct={"ct_sah": "0", "ct_epidural": "0"},
        labs={"labs_done": "1", "lab_glucose": "108.096", "lab_glucose:unit": "mg/dL", "lab_haemoglobin": "140", "lab_haemoglobin:unit": "g/L"},
    )  # fmt: skip
    sheet = typed_on(subject, "baseline", "baseline_risk", {"risk_motor": "5", "risk_pupils": "2"}).sheet
    names = [
        f"impact_{model}{outcome}"
        for model in ("core_", "extended_", "lab_", "")
        for outcome in ("death", "poor")
    ]
    assert [float(round(sheet.value(name), 4)) for name in names] == [
        0.1102,
        0.1818,
        0.0559,
        0.1158,
        *[0.0389, 0.0849] * 2,
    ]


@pytest.mark.parametrize(
    ("before", "spo2", "hypoxia"),
    [("no", "89", True), ("suspected", "", True), ("no", "", None), ("?unknown", "97", None)],
)
def test_hypoxia_counts_before_or_on_arrival(before, spo2, hypoxia, subject, coordinator):
    draft(subject, coordinator, injury={"prehospital_hypoxia": before}, vital_signs={"vital_spo2": spo2})
    assert typed_on(subject, "baseline", "baseline_risk", {}).sheet.value("risk_hypoxia") is hypoxia


def test_what_the_eligibility_form_holds_is_not_asked_again(coordinator):
    def asked(subject, visit, form):
        return {cell.key for cell in typed_on(subject, visit, form, {"labs_done": "1"}).unanswered}

    subject = enroll(coordinator).subject
    without_class = enroll(coordinator, age="50", marshall="").subject
    assert "ct_marshall" in asked(without_class, "baseline", "ct") - asked(subject, "baseline", "ct")
    for day in range(1, 6):
        assert asked(subject, f"day{day}", "labs") - asked(subject, "baseline", "labs") == {"lab_inr"}


def test_the_injury_scores_use_the_arrival_findings(subject, coordinator):
    arrival = {"arrival_eye": "1", "arrival_verbal": "untestable", "arrival_motor": "4"}
    draft(
        subject, coordinator, gcs_pupils=arrival, vital_signs={"vital_systolic": "80", "vital_breathing": "8"}
    )
    grades = {"head": "3", "face": "0", "chest": "4", "abdomen": "5", "extremity": "3", "external": "0"}
    sheet = typed_on(
        subject, "baseline", "injury_scores", {f"ais_{name}": grade for name, grade in grades.items()}
    ).sheet
    assert (sheet.value("iss"), sheet.value("rts")) == (50, Decimal("4.653"))


def test_the_therapy_form_offers_exactly_the_scored_levels_and_reaches_38(subject):
    highest = {f"til_{name}": list(levels)[-1] for name, levels in THERAPIES.items()}
    sheet = typed_on(subject, "day1", "therapy_intensity", highest).sheet
    assert [sheet.value(name) for name in ("til_score", "til_basic", "til_collapsed")] == [38, 4, 4]
    assert all(
        list(sheet.form.by_name[f"til_{name}"].options) == list(levels) for name, levels in THERAPIES.items()
    )


@pytest.mark.parametrize(
    ("changes", "result"),
    [
        ({}, False),
        ({"worse_motor": "?untestable"}, None),
        ({"worse_motor": "?untestable", "worse_pupil": "1", "worse_explained": "0"}, True),
        ({"worse_asymmetry": "1", "worse_explained": "0"}, True),
        ({"worse_motor": "1", "worse_explained": "1"}, False),
        ({"worse_other": "1"}, None),
    ],
)
def test_neuroworsening_is_any_sign_that_sedation_does_not_explain(changes, result, subject):
    signs = {f"worse_{sign}": "0" for sign in ("motor", "pupil", "asymmetry", "other")}
    assert (
        typed_on(subject, "day1", "neuroworsening", signs | changes).sheet.value("neuroworsening") is result
    )


@pytest.mark.parametrize("category", [*range(2, 9), None])
def test_the_discharge_interview_scores_as_the_later_ones_do(category, subject):
    typed = {f"discharge_{name}": value for name, value in interview(category, date(2025, 1, 1)).items()}
    reviewed = typed_on(subject, "discharge", "discharge_gose", typed)
    assert (reviewed.sheet.value("discharge_gose"), reviewed.unanswered) == (category, [])


def test_a_death_in_hospital_ends_follow_up_and_makes_the_logs_due(subject, coordinator):
    assert set(statuses(subject, "discharge", "discharge_gose", *LOGS)) == {Status.AS_NEEDED}
    died = {
        "discharge_status": "dead",
        "discharge_death_date": str(subject.day_zero),
        "discharge_brain_death": "0",
    }
    save(subject, "discharge", "discharge", died | {"icu_days": "1", "ventilator_days": "1"}, coordinator)
    assert statuses(subject, "discharge_gose", "gose", *LOGS) == [Status.NOT_DUE] * 2 + [Status.DUE] * 3


def test_discharge_falls_due_once_the_subject_is_elsewhere_and_then_its_interview(subject, coordinator):
    for place, status in (("ward", Status.AS_NEEDED), ("home", Status.DUE)):
        save(
            subject,
            "day30",
            "vital_status",
            {"day30_status": "alive", "day30_residence": place},
            coordinator,
            submit=False,
        )
        assert statuses(subject, "discharge") == [status]
    save(subject, "discharge", "discharge", {"discharge_status": "alive"}, coordinator, submit=False)
    assert statuses(subject, "discharge_gose") == [Status.DUE]


def test_four_answers_are_enough_to_report_an_adverse_event(subject):
    typed = {
        "ae_term": "Seizure",
        "ae_onset_at": ago(seconds=0),
        "ae_aware_at": ago(seconds=0),
        "ae_seriousness": ["important"],
    }
    assert typed_on(subject, "logs", "adverse_event", typed).obstacles(submitting=True) == {}


def test_a_reading_from_another_day_is_queried(subject):
    early = {"vital_at": (subject.enrolled_at - timedelta(hours=1)).isoformat()}
    assert typed_on(subject, "baseline", "vital_signs", early).findings == []
    assert [finding.check for finding in typed_on(subject, "day2", "vital_signs", early).findings] == [
        "on_this_day"
    ]


def test_free_text_and_oxygen_values_are_only_on_forms_that_reveal_the_arm(database):
    catalog = installed_forms()
    for form in map(catalog.current, set(catalog.form_by_field.values())):
        for field in () if form.reveals_arm else form.fields:
            assert field.type not in ("text", "notes") or field.suggest, field.name
            wording = " ".join([field.label, *field.choices]).lower()
            assert not any(
                word in wording for word in ("pao₂", "fio₂", "myringotomy", "chamber", "session")
            ), field.name
