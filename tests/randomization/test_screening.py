import re
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from django.urls import reverse

from crfs.actions import Entry, EntryRefused
from crfs.casebooks.casebook import Casebook
from crfs.entry.review import review
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.errors import Refused
from hobit.trial.models import Subject
from monitoring.rules.deviations.enrollment import enrollment_deviations
from randomization.actions.assignment import randomize
from randomization.actions.screening import (
    correct_screening,
    current_failure,
    decline_patient,
    reopen_screening,
    screen_patient,
)
from randomization.eligibility import assess, assess_screening, screening_sheet
from randomization.models import Assignment
from randomization.tasks import log_lapsed_screenings
from tests.helpers import ago, enroll, facts, inputs_of, save, screen

NOW = datetime(2025, 6, 1, 18, tzinfo=UTC)
GCS_3 = {"gcs_motor": "1", "left_pupil_reacts": "0", "right_pupil_reacts": "0", "left_pupil_size": "4"}
NO_CONSENT = {"consented_at": ""}
UNREACHED = NO_CONSENT | {"consent": "unavailable"}
UNSIGNED = "No signed consent before randomization"


@pytest.fixture(autouse=True)
def stopped_clock():
    with clock.pretend(NOW):
        yield


def before(**duration):
    return (NOW - timedelta(**duration)).isoformat()


def later(**duration):
    return clock.pretend(NOW + timedelta(**duration))


@pytest.mark.parametrize(
    ("changes", "unmet", "undecided"),
    [
        ({}, "", ""),
        ({"age": "15"}, "age", ""), ({"age": "16"}, "", ""), ({"age": "65"}, "", ""), ({"age": "66"}, "age", ""),
        ({"marshall": ""}, "", ""),
        ({"gcs_motor": "5"}, "severity", ""),
        ({"gcs_motor": "5", "marshall": ""}, "", "severity"),
        ({"gcs_motor": "5", "gcs_eye": "2", "marshall": "3"}, "", ""),
        ({"gcs_motor": "5", "gcs_eye": "2", "gcs_verbal": "2", "marshall": "6"}, "severity", ""),
        ({"gcs_motor": ""}, "", "severity"),
        ({"mechanism": "penetrating"}, "blunt", ""),
        ({"injured_at": before(hours=20), "admitted_at": before(hours=6)}, "", ""),
        ({"injured_at": before(hours=20), "admitted_at": before(hours=6, seconds=1)}, "since_admission", ""),
        ({"injured_at": before(hours=20), "admitted_at": before(hours=12), "major_surgery": "1"}, "", ""),
        ({"injured_at": before(hours=20), "admitted_at": before(hours=12, seconds=1), "major_surgery": "1"}, "since_admission", ""),
        ({"major_surgery": ""}, "", "since_admission"),
        ({"injured_at": before(hours=24)}, "", ""),
        ({"injured_at": before(hours=24, seconds=1)}, "since_injury", ""),
        (GCS_3 | {"right_pupil_size": "4"}, "fixed_pupils", ""),
        (GCS_3 | {"right_pupil_size": "3,5"}, "", ""),
        (GCS_3 | {"right_pupil_size": "6", "right_pupil_reacts": "1"}, "", ""),
        (GCS_3 | {"right_pupil_size": "6", "gcs_motor": "2"}, "", ""),
        (GCS_3, "", "fixed_pupils"),
        ({"prior_deficit": "1"}, "prior_deficit", ""), ({"spinal_injury": "1"}, "spinal_injury", ""),
        ({"inr": "1.4"}, "", ""), ({"inr": "1.41"}, "", "coagulopathy"),
        ({"inr": "2", "inr_corrected": "1.4"}, "", ""), ({"inr": "2", "inr_corrected": "1.5"}, "coagulopathy", ""),
        ({"sex": "female"}, "", "pregnancy"), ({"sex": "female", "pregnant": "1"}, "pregnancy", ""),
        (NO_CONSENT | {"consent": "pending"}, "", "consent"), (NO_CONSENT | {"consent": "declined"}, "consent", ""),
    ],
)  # fmt: skip
def test_eligibility_is_worked_out_from_the_facts_with_inclusive_limits(
    changes, unmet, undecided, coordinator
):
    patient = screen(coordinator, **changes)
    verdicts = assess(screening_sheet(Casebook(patient))).verdicts
    assert [verdict.criterion.name for verdict in verdicts if verdict.met is False] == unmet.split()
    assert [verdict.criterion.name for verdict in verdicts if verdict.met is None] == undecided.split()
    assert (current_failure(patient) is not None) == bool(unmet)
    if unmet or undecided:
        with pytest.raises(Refused):
            randomize(subject=patient, revision=1, by=coordinator)
    else:
        assert randomize(subject=patient, revision=1, by=coordinator).sequence == 1


def test_the_log_holds_demographics_and_every_reason_even_with_few_facts(site, coordinator, browse):
    few = {"age": "80", "sex": "female", "mechanism": "penetrating", "spinal_injury": "1"}
    screen_patient(site=site, request_key=uuid4(), entry=Entry(few), by=coordinator)
    log = browse("monitor").get("/screening/").text
    for shown in (
        "80 years, Female",
        "Age outside 16 to 65",
        "Injury is not blunt",
        "Acute spinal cord injury",
    ):
        assert shown in log


def test_admission_before_the_injury_is_refused_and_adds_nobody(coordinator):
    with pytest.raises(EntryRefused, match="cannot come before the injury"):
        screen(coordinator, injured_at=ago(hours=1))
    assert not Subject.objects.exists()


def test_a_study_id_cannot_be_read_as_a_number(coordinator):
    assert re.fullmatch(r"HB-[34679CDFHJKMNPRTVWX]{6}", screen(coordinator).study_id)


def test_eligibility_is_worked_out_again_at_the_moment_of_randomization(coordinator, browse):
    patient = screen(coordinator)
    client = browse("coordinator")
    confirmation = inputs_of(client.get(f"/screening/patients/{patient}/")) | {"confirmed": "on"}
    with later(hours=4, seconds=1):
        page = client.post(f"/screening/patients/{patient}/randomize/", confirmation)
    assert "Not randomized. Not eligible: More than 6 h since admission" in page.text
    assert current_failure(patient).reasons == ["More than 6 h since admission (12 h with major surgery)"]


def test_a_patient_whose_time_runs_out_reaches_the_log_by_itself(coordinator):
    patient = screen(coordinator)
    log_lapsed_screenings()
    assert current_failure(patient) is None
    with later(hours=5):
        log_lapsed_screenings()
    assert len(current_failure(patient).reasons) == 1


def test_correcting_a_typo_takes_the_patient_off_the_log(coordinator):
    patient = screen(coordinator, age="74")
    correct_screening(subject=patient, entry=Entry(facts(age="47"), 1), reason="Typo", by=coordinator)
    assert current_failure(patient) is None
    assert randomize(subject=patient, revision=2, by=coordinator).covariates == {"age": 47, "gcs": 6}


def test_a_late_correction_does_not_add_the_time_limits_to_the_reasons(coordinator):
    patient = screen(coordinator, age="74", spinal_injury="1")
    corrected = facts(age="75")
    with later(days=7):
        correct_screening(subject=patient, entry=Entry(corrected, 1), reason="Typo", by=coordinator)
    assert (current_failure(patient).reasons, current_failure(patient).logged_at) == (
        ["Age outside 16 to 65"],
        NOW,
    )


def test_a_late_correction_adds_a_reason_that_held_at_the_time(coordinator):
    patient = screen(coordinator, age="74")
    corrected = facts(age="74", spinal_injury="1")
    with later(days=7):
        correct_screening(subject=patient, entry=Entry(corrected, 1), reason="Found later", by=coordinator)
    assert current_failure(patient).reasons == ["Age outside 16 to 65", "Acute spinal cord injury"]


def test_an_eligible_patient_can_be_declined_and_reopened(coordinator):
    patient = screen(coordinator)
    decline_patient(subject=patient, other_reason="Treating team declined", by=coordinator)
    with pytest.raises(Refused, match="on the screen failure log"):
        randomize(subject=patient, revision=1, by=coordinator)
    reopen_screening(subject=patient, reason="The team agreed", by=coordinator)
    randomize(subject=patient, revision=1, by=coordinator)
    with pytest.raises(Refused, match="stays in the trial"):
        decline_patient(subject=patient, other_reason="Treating team declined", by=coordinator)


def test_facts_changed_since_they_were_confirmed_stop_the_randomization(coordinator):
    patient = screen(coordinator)
    correct_screening(subject=patient, entry=Entry(facts(age="35"), 1), reason="Typo", by=coordinator)
    with pytest.raises(Refused, match="changed after you opened"):
        randomize(subject=patient, revision=1, by=coordinator)


def test_nothing_is_randomized_without_the_confirmation(coordinator, browse):
    page = browse("coordinator").post(
        f"/screening/patients/{screen(coordinator)}/randomize/", {"revision": 1}
    )
    assert "Confirm the screening data" in page.text
    assert not Assignment.objects.exists()


def test_sending_the_page_twice_adds_one_patient_and_reusing_it_overwrites_nobody(browse):
    client = browse("coordinator")
    address = "/screening/sites/1/new/"
    sent = inputs_of(client.get(address)) | facts() | {":do": "submit"}
    assert client.post(address, sent)["Location"] == client.post(address, sent)["Location"]
    warned = client.post(address, sent | {"age": "50"})
    assert "This page was sent before" in warned.text
    assert Subject.objects.count() == 1
    client.post(address, inputs_of(warned) | {":do": "submit"})
    assert sorted(subject.records.get().values["age"] for subject in Subject.objects.all()) == [34, 50]


def test_a_patient_whom_a_colleague_has_randomized_is_pointed_out(coordinator, browse):
    first = enroll(coordinator).subject
    again = screen(coordinator)
    other = screen(coordinator, age="35")
    assert first.study_id in browse("coordinator").get(f"/screening/patients/{again}/").text
    assert first.study_id not in browse("coordinator").get(f"/screening/patients/{other}/").text


@pytest.mark.parametrize("who", ["coordinator2", "monitor", "data_manager", "statistician", "assessor"])
def test_only_the_sites_own_staff_screen_and_randomize(who, user, site, coordinator):
    with pytest.raises(NotAllowed):
        screen_patient(site=site, request_key=uuid4(), entry=Entry(facts()), by=user(who))
    with pytest.raises(NotAllowed):
        randomize(subject=screen(coordinator), revision=1, by=user(who))


def test_adding_a_fact_needs_no_reason_until_randomization_and_changing_one_always_does(coordinator):
    given = facts()
    patient = screen(coordinator, **given | {"inr": "", "marshall": ""})
    correct_screening(subject=patient, entry=Entry(given | {"marshall": ""}, 1), by=coordinator)
    for changed in ({"inr": "1.2"}, {"inr": ""}):
        with pytest.raises(Refused, match="Give a reason"):
            correct_screening(subject=patient, entry=Entry(given | changed, 2), by=coordinator)
    randomize(subject=patient, revision=2, by=coordinator)
    with pytest.raises(Refused, match="Give a reason"):
        correct_screening(subject=patient, entry=Entry(given, 2), by=coordinator)


def test_a_patient_whose_representative_is_sought_is_pending_with_the_time_left(coordinator, browse):
    patient = screen(coordinator, **UNREACHED)
    log_lapsed_screenings()
    assert current_failure(patient) is None
    for address in ("/", "/screening/", f"/screening/patients/{patient}/"):
        page = browse("coordinator").get(address).text
        for shown in (">Pending<", "A representative to be reached for consent", "in 4 h"):
            assert shown in page, address
    with pytest.raises(Refused, match="No signed consent"):
        randomize(subject=patient, revision=1, by=coordinator)
    correct_screening(subject=patient, entry=Entry(facts(), 1), reason="Reached", by=coordinator)
    assert randomize(subject=patient, revision=2, by=coordinator).sequence == 1


@pytest.mark.parametrize("consent", ["unavailable", "pending"])
@pytest.mark.parametrize(
    ("changes", "hours_left", "limit"),
    [
        ({}, 4, "More than 6 h since admission (12 h with major surgery)"),
        ({"major_surgery": "1"}, 10, "More than 6 h since admission (12 h with major surgery)"),
        ({"injured_at": before(hours=23)}, 1, "More than 24 h since injury"),
    ],
)
def test_when_the_window_closes_the_log_says_that_there_was_no_consent(
    consent, changes, hours_left, limit, coordinator
):
    patient = screen(coordinator, consent=consent, **NO_CONSENT, **changes)
    with later(hours=hours_left):
        log_lapsed_screenings()
    assert current_failure(patient) is None
    with later(hours=hours_left, seconds=1):
        log_lapsed_screenings()
    assert current_failure(patient).reasons == [limit, UNSIGNED]


def test_a_patient_who_fails_another_criterion_does_not_wait_for_the_representative(coordinator, browse):
    patient = screen(coordinator, age="74", **UNREACHED)
    assert current_failure(patient).reasons == ["Age outside 16 to 65"]
    assert "Waiting for" not in browse("coordinator").get(f"/screening/patients/{patient}/").text


def test_a_subject_randomized_with_no_representative_reached_is_a_deviation(coordinator):
    subject = enroll(coordinator).subject
    save(subject, "screening", "eligibility", facts(**UNREACHED), coordinator, reason="Wrong chart")
    [deviation] = enrollment_deviations(Casebook(subject))
    assert UNSIGNED in deviation.description


def test_an_examination_under_paralysis_is_queried_and_is_not_a_gcs_of_3(coordinator, browse):
    paralyzed = facts(**GCS_3, right_pupil_size="4", gcs_drugs="paralysis")
    with pytest.raises(EntryRefused, match="under paralysis gives no GCS"):
        screen(coordinator, **paralyzed)
    casebook = Casebook(Subject(site=coordinator.current_grants[0].site))
    [query] = review(casebook, "screening", casebook.catalog.current("eligibility"), paralyzed).findings
    patient = screen(coordinator, **paralyzed, **{f"confirm:{query.name}": "Rocuronium at the scene"})

    verdicts = assess_screening(screening_sheet(Casebook(patient))).verdicts
    unsettled = {verdict.criterion.name: verdict.met for verdict in verdicts if not verdict.met}
    assert unsettled == {"severity": None, "fixed_pupils": None}
    assert current_failure(patient) is None
    assert "A GCS examination without paralysis" in browse("coordinator").get("/").text
    with pytest.raises(Refused, match="undetermined"):
        randomize(subject=patient, revision=1, by=coordinator)

    again = facts(gcs_drugs="sedation", gcs_examined_at=ago(minutes=5))
    correct_screening(subject=patient, entry=Entry(again, 1), reason="It wore off", by=coordinator)
    assert randomize(subject=patient, revision=2, by=coordinator).covariates["gcs"] == 6


def test_consent_that_was_awaited_is_recorded_without_a_reason(coordinator, browse):
    patient = screen(coordinator, consent="unavailable", consented_at="")
    client = browse("coordinator")
    address = reverse("correct_screening", args=[patient.study_id])
    signed = {"consent": "signed", "consented_at": ago(minutes=1)}
    assert client.post(address, inputs_of(client.get(address)) | signed | {":do": "draft"}).status_code == 302
    assert patient.records.get().values["consent"] == "signed"


def test_a_name_in_a_reason_is_pointed_out_but_never_holds_up_screening(coordinator, browse):
    client = browse("coordinator")
    patient = screen(coordinator)
    address = reverse("correct_screening", args=[patient.study_id])
    typed = inputs_of(client.get(address)) | {"age": "35", ":reason": "As Dr. Patel says"}
    checked = client.post(address, typed).text
    assert "looks like a name" in checked and "I have checked these words" not in checked
    assert client.post(address, typed | {":do": "submit"}).status_code == 302
    assert patient.records.get().values["age"] == 35
