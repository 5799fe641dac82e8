import pytest

from crfs.definitions.schema import Form
from monitoring.rules.checks import failures_of
from monitoring.rules.definition import current_monitoring
from tests.monitoring.rules.casebooks import CONTROL, DIVE, NBH, casebook

DIED = "end_reason=died death_date=10d"
HOME = "discharge_status=alive discharge_date=10d"
SURGERY = "procedures_any=1"
DRUGS = "medications_any=1"
DEVICES = "monitors_any=1"
NO_DECOMPRESSION = " ".join(f"day{day}:til_decompression=none" for day in range(1, 6))
VENTILATED = " ".join(f"day{day}:vital_ventilated=1" for day in (1, 3, 5))
AWAKE = "gose_respondent=subject gose_alive=1 gose_conscious=1 gose_home=0 gose_shopping=0 gose_travel=0 gose_work=1 gose_work_before=0 gose_work_extent=unable"
MONTH6 = "month6:gose_date=182d month6:gose_respondent=proxy month6:gose_alive=1"

# What fails in the control arm, and the correction, or the arm, with which it passes.
CASES = {
    "gcs_as_randomized": ("gcs_eye=2", "gcs_eye=1"),
    "gcs_parts_as_randomized": ("gcs_eye=2 gcs_motor=3", "gcs_eye=1 gcs_motor=4 gcs_verbal=1"),
    "age_as_randomized": ("age=43", "age=34"),
    "admission_as_randomized": ("admitted_at=-2.3h", "admitted_at=-2.25h"),
    "consent_before_randomization": ("consented_at=0.1h", "consented_at=0h"),
    "motor_score_agrees": ("risk_motor=5", "risk_motor=4"),
    "pupils_agree": ("risk_pupils=1", "left_pupil_reacts=0"),
    "risk_before_treatment": ("session_given=1 session_started_at=2h risk_assessed_at=3h", "risk_assessed_at=1h"),
    "risk_is_baseline": ("risk_assessed_at=13h", "risk_assessed_at=12h"),
    "arrival_gcs_is_near": ("arrival_eye=4 arrival_verbal=2 arrival_motor=6", "arrival_motor=5"),
    "intubated_cannot_speak": ("prehospital_airway=intubated arrival_verbal=2", "arrival_verbal=untestable"),
    "mass_is_severe": ("ct_marshall=6 ais_head=3", "ais_head=4"),
    "evacuation_is_major_surgery": ("ct_marshall=5", "major_surgery=1"),
    "own_consent_needs_capacity": (f"{HOME} discharge_commands=0 subject_consent=given subject_consent_date=10d", "subject_consent_date=11d"),
    "vital_signs_within_stay": ("end_reason=died death_date=1d day3:vital_at=48h", "death_date=2d"),
    "labs_within_stay": ("discharge_status=alive discharge_date=1d day3:labs_done=1 day3:labs_at=48h", "discharge_date=2d"),
    "procedure_within_stay": (f"{HOME} {SURGERY} procedure_at=264h", "procedure_at=250h"),
    "medication_within_stay": (f"{HOME} {DRUGS} drug_started=11d", "drug_started=10d"),
    "monitor_within_stay": (f"{DIED} {DEVICES} monitor_inserted_at=264h", "monitor_inserted_at=1h"),
    "event_before_death": (f"{DIED} ae_onset_at=264h", "ae_onset_at=250h"),
    "ventilator_days_cover_day5": (f"{VENTILATED} ventilator_days=3", "ventilator_days=4"),
    "death_ends_study": ("day30_status=dead day30_death_date=10d end_reason=lost", DIED),
    "death_has_event": (f"{DIED} {DRUGS} ae_seriousness=important", "ae_seriousness#2=death"),
    "treatment_ended_by_death": (f"{DIED} treatment_end_reason=died treatment_ended_at=50h", "death_date=2d"),
    "home_after_discharge": (f"{HOME} discharge_date=31d day30_status=alive day30_residence=home day30_checked_on=30d", "day30_residence=ward"),
    "completed_was_interviewed": ("end_reason=completed month6:gose_respondent=unreached", "end_reason=lost"),
    "lost_was_not_interviewed": (f"end_reason=lost {MONTH6}", "end_reason=completed"),
    "gose_does_not_collapse": (f"{AWAKE} {MONTH6} month6:gose_conscious=0", "month6:gose_alive=0"),
    "myringotomy_fits_arm": (f"{SURGERY} procedure=myringotomy", DIVE),
    "myringotomy_is_logged": (f"session_given=1 session_parts=dive session_myringotomy=done {SURGERY} procedure=skull", "procedure#2=myringotomy"),
    "medication_fits_arm": (f"{DRUGS} drug_reason=session", NBH),
    "feeding_pause_fits_arm": ("feeding_routes=gastric feeding_pauses=session", DIVE),
    "relation_fits_arm": ("ae_relation=possible", NBH),
    "completed_had_sessions": ("treatment_end_reason=completed session_given=0", "session_given#2=1"),
    "icp_has_monitor": (f"icp_monitored=1 {DEVICES} monitor_kind=oxygen", "monitor_kind#2=parenchymal"),
    "tissue_oxygen_has_probe": (f"icp_monitored=1 pbto2=25 {DEVICES} monitor_kind=ventricular", "monitor_kind#2=oxygen"),
    "drainage_has_drain": ("til_drainage=low monitors_any=0", f"{DEVICES} monitor_kind=ventricular"),
    "decompression_is_logged": ("day3:til_decompression=done procedures_any=0", f"{SURGERY} procedure=decompression"),
    "decompression_is_scored": (f"{NO_DECOMPRESSION} {SURGERY} procedure=decompression procedure_at=30h", "day2:til_decompression=done"),
    "evacuation_is_logged": (f"day2:til_evacuation=done {SURGERY} procedure=spine", "procedure=contusion"),
    "class_five_was_evacuated": (f"marshall=5 ct_sent=1 {SURGERY} procedure=laparotomy", "procedure#2=subdural"),
    "paralytic_is_logged": (f"til_paralysis=given {DRUGS} drug_class=sedative", "drug_class#2=paralytic"),
    "consent_taker_is_named": ("consent_by=parent", "consent_taker=Someone"),
    "own_consent_taker_is_named": ("subject_consent=given", "subject_consent_taker=Someone"),
    "prophylaxis_is_recorded": (DEVICES, "prophylaxis=none"),
    "day30_asks_of_readmission": ("day30_status=alive", "day30_readmitted=0"),
    "day30_asks_of_serious_events": ("day30_status=alive", "day30_serious_event=?"),
    "interview_asks_of_readmission": (MONTH6, "month6:gose_readmitted=?"),
    "interview_asks_of_serious_events": (MONTH6, "month6:gose_respondent=unreached"),
}  # fmt: skip


def failures(name, words, **options):
    return [failure for failure in failures_of(casebook(words, **options)) if failure.check == name]


@pytest.mark.parametrize("name", [check.name for check in current_monitoring().checks])
def test_a_check_fails_until_the_data_is_put_right(name):
    wrong, fix = CASES[name]
    arm = DIVE if name == "completed_had_sessions" else CONTROL
    hours = 8 * 24 if name == "prophylaxis_is_recorded" else 1
    assert len(failures(name, wrong, arm=arm, hours=hours)) == 1
    if isinstance(fix, int):
        assert not failures(name, wrong, arm=fix)
    else:
        assert not failures(name, f"{wrong} {fix}", arm=arm, hours=hours)


def test_prophylaxis_is_not_asked_for_before_its_week_is_over():
    assert not failures("prophylaxis_is_recorded", DEVICES, hours=7 * 24)


def test_a_question_that_the_records_version_lacks_is_not_asked_for():
    book = casebook("day30_status=alive")
    [sheet] = book.sheets_with("day30_status")
    older = [field for field in sheet.form.fields if field.name != "day30_readmitted"]
    sheet.form = Form.model_validate(sheet.form.model_dump() | {"fields": older})
    assert [failure.check for failure in failures_of(book)] == ["day30_asks_of_serious_events"]


def test_a_subject_with_nothing_but_screening_fails_no_check():
    assert not list(failures_of(casebook()))


def test_a_failure_names_its_record_and_row():
    (row,) = failures("medication_fits_arm", f"{DRUGS} drug_reason=injury drug_reason#2=session")
    (event,) = failures("relation_fits_arm", "ae_relation=unrelated ae_relation#2=probable")
    assert (row.visit, row.form, row.instance, row.key) == ("logs", "medications", 1, "drugs.r2.drug_reason")
    assert (event.form, event.instance, event.key) == ("adverse_event", 2, "ae_relation")


def test_evidence_changes_only_with_the_values_that_failed():
    def evidence(words, **options):
        return failures("motor_score_agrees", words, **options)[0].evidence

    assert evidence("risk_motor=5") == evidence("risk_motor=5 risk_pupils=2", hours=900)
    assert evidence("risk_motor=5") != evidence("risk_motor=6")


@pytest.mark.parametrize("log", ["", f"{DEVICES} monitor_kind=?"])
def test_a_log_that_is_absent_or_unsure_fails_nothing(log):
    assert not failures("drainage_has_drain", f"til_drainage=low {log}")


def test_a_draft_is_no_evidence():
    assert not failures("drainage_has_drain", "til_drainage=low monitors_any=0", drafts=["monitors"])


def test_a_search_of_the_study_days_waits_for_all_of_them():
    words = f"day1:til_decompression=none {SURGERY} procedure=decompression procedure_at=30h"
    assert not failures("decompression_is_scored", words)


def test_a_hidden_field_gets_no_request():
    assert not failures("medication_fits_arm", "medications_any=0 drug_reason=session")


def test_requests_on_blinded_forms_are_the_same_in_every_arm():
    def blinded(words, arm):
        book = casebook(words, arm=arm)
        return [
            failure for failure in failures_of(book) if not book.catalog.current(failure.form).reveals_arm
        ]

    for wrong, _ in CASES.values():
        assert blinded(wrong, CONTROL) == blinded(wrong, DIVE)
