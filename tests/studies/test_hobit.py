"""The shipped study against the protocol, whose numbers and lists are written out here a second time."""

from datetime import date, timedelta

import pytest
from django.conf import settings

from adaptive.design import design_of
from adaptive.simulator.question import Question
from crfs.entry.review import review
from crfs.scheduling.slots import Status, slots_of
from demo.answers.follow_up import interview
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from monitoring.rules.deviations import deviations_of
from randomization.balance import Rule
from tests.adverse_events.cast import Cast
from tests.helpers import enroll, inputs_of, save
from tests.monitoring.rules.casebooks import DIVE, NBH, casebook, catalog
from tests.monitoring.rules.test_deviations import session

DAILY = "hourly lungs nutrition therapy_intensity vital_signs labs neuroworsening"
SCHEDULE = {
    "screening": "eligibility",
    "baseline": "consent demographics medical_history injury gcs_pupils ct injury_scores vital_signs labs baseline_risk",
    "central_read": "central_ct",
    "treatment": "session treatment_end",
    **{f"day{day}": DAILY for day in range(1, 6)},
    **{f"day{day}": "neuroworsening" for day in (6, 7, 14)},
    "logs": "medications procedures monitors adverse_event deviation treatment_deviation consent_log",
    "contacts": "contact_attempt event_flag assessor_unblinding",
    "discharge": "discharge discharge_gose",
    "day30": "vital_status",
    "month3": "gose",
    "month6": "gose",
    "end": "end_of_study",
}
ITEMS = {
    "eligibility": "age sex marshall gcs_eye gcs_verbal gcs_motor left_pupil_reacts right_pupil_reacts inr",
    "demographics": "race ethnicity education_level employment",
    "injury": "injury_type injury_place injury_cause injury_intent transport prehospital_hypoxia prehospital_hypotension prehospital_airway prehospital_circulation",
    "ct": "ct_marshall ct_sah ct_epidural",
    "injury_scores": "ais_head iss rts",
    "labs": "lab_glucose lab_haemoglobin lab_inr",
    "session": "chamber_icp chamber_map chamber_cpp chamber_pbto2",
    "hourly": "icp map cpp pbto2 fio2 oxygen_mode",
    "lungs": "lung_pao2 lung_peep film_findings",
    "end_of_study": "death_cause",
}


def field(name):
    return catalog().current(catalog().form_by_field[name]).by_name[name]


def fields():
    return [field(name) for name in catalog().form_by_field]


def statuses(book):
    return {slot.visit.name: slot.status for slot in slots_of(book)}


def test_the_trial_has_the_protocols_eight_arms():
    assert [(arm.pressure_ata or None, arm.dive_minutes or 0, arm.nbh_minutes or 0, arm.dose) for arm in current_study().arms] == [
        (None, 0, 0, 0), (1.5, 60, 0, 2.6), (2.0, 60, 0, 4.16), (None, 0, 270, 5.4),
        (2.5, 60, 0, 5.92), (1.5, 60, 180, 6.2), (2.0, 60, 180, 7.76), (2.5, 60, 180, 9.52),
    ]  # fmt: skip


def test_the_allocation_rule_has_the_agreed_numbers():
    assert Rule.of(current_study()) == Rule(
        quotas=(11, 6, 6, 6, 6, 6, 6, 6),
        control_share=0.2,
        covariates=("age", "gcs"),
        balance_sites=True,
        target_weight=24,
        floor_weight=1.2,
        votes_from_subject=17,
        imbalance_p=0.3,
        coin_base=2,
        vote_limit=2,
    )


def test_the_models_have_the_protocols_priors():
    design = design_of(current_study())
    assert (design.model, design.control_mean, design.control_sd) == ("ndlm", -0.41, 0.75)
    assert (design.drift_shape, design.drift_scale) == (0.5, 0.5)
    assert (design.prior_after_early_yes, design.prior_after_early_no) == ((2, 1), (1, 2))
    assert (design.e0_prior, design.emax_prior, design.ed50_prior) == ((-0.41, 1), (0, 5), (3, 10))
    assert design.off_curve_prior == (0.1, 0.001)


def test_the_simulator_has_the_protocols_scenarios_and_variations():
    def plans(table):
        return Question(table=table).plans(settings.HOBIT_STUDY)

    assert {plan.scenario: [round(100 * rate) for rate in plan.rates] for plan in plans("expected")} == {
        "none": [40] * 8,
        "small": [40, *range(49, 56)],
        "medium": [40, *range(54, 61)],
        "large": [40, *range(59, 66)],
        "harm": [40] + [35] * 7,
        "plateau": [43, 45, 50] + [60] * 5,
        "flat": [40] + [60] * 7,
    }
    assert [plans(table)[0].accrual_per_week for table in ("expected", "slow_accrual")] == [1.6, 1.2]
    assert plans("weak_longitudinal")[0].early_yes == ((0.5, 0.5),) * 3


@pytest.mark.parametrize(
    ("verbal", "total", "is_flagged"), [("untestable", 6, True), ("1", 6, False), ("2", 7, False)]
)
def test_an_untestable_verbal_response_counts_1_and_is_flagged(verbal, total, is_flagged):
    [sheet] = casebook(f"gcs_eye=1 gcs_motor=4 gcs_verbal={verbal}").sheets_with("gcs")
    assert (sheet.value("gcs"), "untestable" in (sheet.value("gcs_flag") or "")) == (total, is_flagged)


def test_there_is_no_place_for_a_name_a_record_number_or_a_date_of_birth():
    assert [field.name for field in Subject._meta.fields] == [
        "id", "study_id", "site", "request_key", "screened_at", "enrolled_at", "moved_from_number", "moved_from_zone",
        "is_arm_unseen",
    ]  # fmt: skip
    assert {field.name for field in fields() if field.type in ("text", "notes") and not field.suggest} == {
        "ae_term", "ae_narrative", "drug_name", "procedure_detail", "session_notes", "treatment_end_notes",
        "treatment_deviation_description",
    }  # fmt: skip
    assert not [field.name for field in fields() if "birth" in field.label.lower()]


def test_each_visit_has_the_protocols_forms():
    assert {visit.name: " ".join(visit.forms) for visit in current_study().visits} == SCHEDULE


def test_the_forms_ask_for_the_protocols_items():
    for form, names in ITEMS.items():
        assert set(names.split()) <= set(catalog().current(form).by_name), form
    assert catalog().current("hourly").groups[0].hours == 24
    assert "15-minute" in catalog().current("session").groups[0].label
    assert list(field("end_reason").options) == ["completed", "died", "withdrew", "lost"]


def test_each_question_on_the_forms_of_the_common_data_elements_names_its_element():
    forms = "demographics medical_history injury gcs_pupils baseline_risk vital_signs labs therapy_intensity neuroworsening gose"
    asked = [
        field for form in forms.split() for field in catalog().current(form).fields if not field.calculation
    ]
    assert len(asked) > 100 and [field.name for field in asked if not field.element] == []


@pytest.mark.parametrize(
    ("visit", "first", "last"), [("day30", 23, 37), ("month3", 77, 105), ("month6", 161, 203)]
)
def test_a_follow_up_is_due_from_the_first_day_of_its_window_to_the_last(visit, first, last):
    found = [statuses(casebook(hours=24 * day))[visit] for day in (first - 1, first, last, last + 1)]
    assert found == [Status.UPCOMING, Status.DUE, Status.DUE, Status.OVERDUE]


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("treatment_end_reason=family treatment_ended_at=20h", Status.OVERDUE),
        ("end_reason=withdrew withdrawal_date=10d", Status.NOT_DUE),
        ("end_reason=died death_date=10d", Status.NOT_DUE),
    ],
)
def test_follow_up_outlasts_treatment_but_not_a_withdrawal_or_a_death(ending, status):
    found = statuses(casebook(ending, arm=DIVE, hours=24 * 300))
    assert [found[visit] for visit in ("day30", "month3", "month6")] == [status] * 3


@pytest.mark.parametrize("who", ["coordinator", "investigator", "assessor"])
def test_nobody_at_the_site_can_enter_the_central_read(who, subject, user):
    with pytest.raises(NotAllowed):
        save(subject, "central_read", "central_ct", {}, user(who), submit=False)
    assert save(subject, "central_read", "central_ct", {}, user("ct_reader"), submit=False)


@pytest.mark.parametrize(
    "item", ["chest_tubes", "cuff", "gastric", "drains", "lines", "ventilator", "gases", "suction", "ears"]
)
def test_each_item_of_the_checklist_is_asked_before_a_dive_and_leaving_it_out_is_a_deviation(item):
    def kinds(answer):
        return [deviation.kind for deviation in deviations_of(casebook(session(1, 2, f"checklist_{item}={answer}"), arm=DIVE, hours=5))]  # fmt: skip

    assert field(f"checklist_{item}").required
    assert (kinds("yes"), kinds("no")) == ([], ["checklist"])


@pytest.mark.parametrize(
    ("before", "kinds"),
    [
        ("", []),
        ("lung_at=1h lung_fio2_needed=51", ["hold"]),
        ("lung_at=1h lung_peep=11", ["hold"]),
        ("film_done=1 film_at=1h film_toxicity=1", ["hold"]),
        ("treatment_end_reason=brain_death treatment_ended_at=1h", ["ended"]),
    ],
)
def test_a_lung_hold_or_brain_death_stops_normobaric_hyperoxia_too(before, kinds):
    given = "session_number=1 session_given=1 session_parts=nbh session_started_at=2h session_nbh_minutes=270"
    assert [
        deviation.kind for deviation in deviations_of(casebook(f"{before} {given}", arm=NBH, hours=8))
    ] == kinds


@pytest.mark.parametrize(("name", "low", "high"), [("lab_glucose", 3, 20), ("lab_haemoglobin", 6, 17)])
def test_a_laboratory_value_outside_its_range_is_queried(name, low, high):
    def is_queried(value):
        typed = {"labs_done": "1", name: str(value), f"{name}:unit": field(name).unit}
        return bool(review(casebook(), "baseline", catalog().current("labs"), typed).findings)

    assert [is_queried(value) for value in (low - 0.1, low, high, high + 0.1)] == [True, False, False, True]


@pytest.mark.parametrize(
    ("who", "units"), [("coordinator", ["mg/dL", "g/dL"]), ("coordinator3", ["mmol/L", "g/L"])]
)
def test_a_site_is_offered_its_own_countrys_units(who, units, user, browse):
    offered = inputs_of(browse(who).get(f"/subjects/{enroll(user(who)).subject}/forms/baseline/labs/"))
    assert offered["lab_glucose:unit"] + offered["lab_haemoglobin:unit"] == units


def test_the_signs_of_neuroworsening_are_asked_with_their_thresholds():
    assert "fall by 2 or more" in field("worse_motor").label
    assert "2 mm or more" in field("worse_asymmetry").label


def test_brain_hypoxia_is_measured_below_20_mmhg(subject, coordinator, browse):
    hour = subject.enrolled_at.replace(minute=0)
    typed = {f"hours.{hour + timedelta(hours=later):t%Y%m%d%H%M}.pbto2": value for later, value in enumerate(("10", "30"))}  # fmt: skip
    with clock.pretend(hour + timedelta(hours=3)):
        save(subject, "day1", "hourly", typed | {"icp_monitored": "1"}, coordinator, submit=False)
        strips = browse("monitor").get(f"/subjects/{subject}/treatment/").context["strips"]
    [burden] = [strip.burden for strip in strips if strip.burden]
    assert (burden.hours_covered, burden.hours_past, burden.area) == (1, 0.5, 2.5)


@pytest.mark.parametrize("area", ["home", "shopping", "travel", "work", "social", "relationships", "other"])
def test_a_limitation_from_before_the_injury_does_not_lower_the_gose(area):
    extent = {"home": "daily", "work": "reduced", "social": "bit_less", "relationships": "weekly"}.get(area)

    def category(changes):
        typed = interview(8, date(2025, 9, 1)) | {f"gose_{area}": "1"} | changes
        return review(casebook(hours=24 * 92), "month3", catalog().current("gose"), typed).sheet.value("gose")

    assert category({f"gose_{area}_before": "1"}) == 8
    assert category({f"gose_{area}_before": "0"} | ({f"gose_{area}_extent": extent} if extent else {})) < 8


def test_the_predictors_of_crash_are_collected_and_no_score_is_worked_out():
    predictors = "age gcs left_pupil_reacts right_pupil_reacts major_extracranial ct_petechial ct_third_ventricle ct_cisterns ct_sah ct_shift ct_unevacuated"
    assert set(predictors.split()) <= set(catalog().form_by_field)
    assert not [
        field.name
        for field in fields()
        if field.calculation and "crash" in f"{field.name} {field.label}".lower()
    ]


def test_the_event_form_states_the_period_of_collection_and_takes_a_ctcae_grade():
    stated = field("ae_seriousness").help
    for words in ("5 days after the last treatment", "day 10 for control", "discharge, whichever is first", "serious ones until the end of study"):  # fmt: skip
        assert words in stated
    assert (field("ae_grade").label, list(field("ae_grade").options)) == ("CTCAE grade", list("12345"))


def test_each_kind_of_seriousness_starts_a_review_even_months_after_treatment(coordinator, user):
    with clock.pretend(clock.now() - timedelta(days=180)):
        cast = Cast(enroll(coordinator).subject, user)
    assert {kind: cast.report(ae_seriousness=[kind]).stage for kind in field("ae_seriousness").options} == {
        **dict.fromkeys(
            ("death", "life_threatening", "hospitalization", "disability", "congenital", "important"),
            "medical_review",
        ),
        "none": "coding",
    }


def test_neuroworsening_is_recorded_daily_for_a_week_and_on_day_14():
    days = [visit.day + 1 for visit in current_study().visits if "neuroworsening" in visit.forms]
    assert days == [1, 2, 3, 4, 5, 6, 7, 14]
