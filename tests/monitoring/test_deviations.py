from datetime import UTC, datetime, timedelta

import pytest

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.entry.findings import findings_of
from crfs.models import Record
from demo.answers.treatment import session
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.study import current_study
from monitoring.actions.checks import check_subject
from monitoring.actions.deviations import classify_deviation
from monitoring.models import Deviation
from tests.helpers import enroll_in_arm, save_anyway

START = datetime(2025, 6, 2, 14, tzinfo=UTC)
MAJOR = Deviation.Grade.MAJOR
MINOR = Deviation.Grade.MINOR


@pytest.fixture
def dive(coordinator):
    """At this pressure, to a subject assigned 2.0 ATA who then missed day 30."""
    with clock.pretend(START):
        subject = enroll_in_arm(3, coordinator)

    def given(pressure):
        typed = session(current_study().arm(3), 1, START + timedelta(hours=1)) | {
            "session_pressure": pressure
        }
        with clock.pretend(START + timedelta(days=40)):
            save_anyway(
                subject,
                "treatment",
                "session",
                typed,
                coordinator,
                is_new=not Record.objects.filter(form="session"),
            )
            check_subject(subject=subject, by=WORKER)
        return {deviation.kind: deviation for deviation in Deviation.objects.all()}

    return given


def test_the_medical_monitor_classifies_what_reveals_the_arm_and_the_project_manager_the_rest(
    dive, user, browse
):
    found = dive("2.5")
    for kind, own, other in (
        ("wrong_dose", "medical_monitor", "project_manager"),
        ("missed_visit", "project_manager", "medical_monitor"),
    ):
        assert f"/deviations/{found[kind]}/" in browse(own).get("/").text
        with pytest.raises(NotAllowed):
            classify_deviation(deviation=found[kind], grade=MINOR, by=user(other))
        browse(own).post(f"/deviations/{found[kind]}/", {"grade": "minor", "seen": found[kind].fingerprint})
    assert set(Deviation.objects.values_list("grade", flat=True)) == {"minor"}
    assert not Mail.objects.filter(occasion__startswith="major").exists()


@pytest.mark.parametrize("role", ["project_manager", "principal_investigator"])
def test_those_who_may_not_know_the_arm_see_only_a_count_of_treatment_deviations(role, dive, user, browse):
    found = dive("2.5")
    client = browse(role)
    classify_deviation(
        deviation=found["wrong_dose"], grade=MAJOR, reason="Overdose", by=user("medical_monitor")
    )
    page = client.get("/deviations/")
    assert list(page.context["page"]) == [found["missed_visit"]] and "1 of them is major" in page.text
    assert client.get(f"/deviations/{found['wrong_dose']}/").status_code == 404


def test_a_major_one_needs_a_reason_and_alerts_the_principal_investigator_once_without_the_arm(dive, user):
    found = dive("2.5")
    with pytest.raises(Refused, match="Give a reason"):
        classify_deviation(deviation=found["wrong_dose"], grade=MAJOR, by=user("medical_monitor"))
    for reason in ("Given 2.5 ATA", "Reworded"):
        classify_deviation(
            deviation=found["wrong_dose"], grade=MAJOR, reason=reason, by=user("medical_monitor")
        )
    classify_deviation(
        deviation=found["missed_visit"], grade=MAJOR, reason="No status", by=user("project_manager")
    )
    hidden, plain = Mail.objects.filter(occasion__startswith="major").order_by("pk")
    assert hidden.recipient == plain.recipient == "principal_investigator@example.invalid"
    assert found["missed_visit"].subject.study_id in plain.body
    assert not any(word in hidden.title + hidden.body for word in ("HB-", "Site 1", "ATA", "dose"))


def test_a_deviation_is_found_once_withdrawn_when_corrected_and_back_when_not(dive, user):
    first = dive("2.5")["wrong_dose"]
    classify_deviation(deviation=first, grade=MINOR, by=user("medical_monitor"))
    assert dive("2.5")["wrong_dose"].grade == "minor"
    assert dive("2.0")["wrong_dose"].withdrawn_at is not None
    again = dive("2.5")["wrong_dose"]
    assert (again, again.withdrawn_at, Deviation.objects.count()) == (first, None, 2)


def test_a_deviation_that_changed_while_its_page_was_open_is_shown_again_with_what_was_typed(dive, browse):
    client = browse("medical_monitor")
    address = f"/deviations/{dive('2.5')['wrong_dose']}/"
    typed = {
        "grade": "minor",
        "reason": "Slight",
        "seen": client.get(address).context["form"]["seen"].value(),
    }
    changed = dive("3.0")["wrong_dose"]

    page = client.post(address, typed)

    assert "changed after you opened it" in page.text and "Slight" in page.text
    assert "has 2 ATA. Given: 3.0 ATA." in page.text and not Deviation.objects.exclude(grade="")
    typed["seen"] = page.context["form"]["seen"].value()
    assert [client.post(address, typed).status_code for _ in range(2)] == [302, 302]
    assert Deviation.objects.get(pk=changed.pk).grade == "minor"


def test_the_principal_investigator_hears_each_time_that_a_deviation_becomes_major(dive, user):
    deviation = dive("2.5")["wrong_dose"]
    counts = []
    for grade in (MAJOR, MAJOR, MINOR, MAJOR):
        classify_deviation(deviation=deviation, grade=grade, reason="Reviewed", by=user("medical_monitor"))
        counts.append(Mail.objects.filter(occasion__startswith="major").count())
    assert counts == [1, 1, 1, 2]


@pytest.mark.parametrize(
    ("emergency", "report", "is_queried"),
    [
        ("1", "not_needed", True),
        ("1", "pending", False),
        ("0", "not_needed", False),
        ("", "not_needed", False),
    ],
)
def test_an_emergency_deviation_that_is_not_for_the_irb_is_queried(emergency, report, is_queried, subject):
    casebook = Casebook(subject)
    answers = {"treatment_deviation_emergency": emergency, "treatment_deviation_irb": report}
    values = {name: answer for name, answer in answers.items() if answer}
    sheet = Sheet(casebook, "logs", casebook.catalog.current("treatment_deviation"), values)
    assert ("emergency_reported" in [finding.check for finding in findings_of(sheet)]) == is_queried
