"""Who may randomize, on every path."""

from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import pytest

from demo.staff import make_ready
from hobit import clock
from hobit.accounts.actions import grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.outbox.models import Mail
from monitoring.actions.checks import check_subject
from randomization.actions.assignment import randomize
from randomization.actions.envelopes import issue_envelopes, record_envelope
from randomization.models import Assignment, ScreenFailure
from regulatory.actions import (
    end_delegation,
    record_delegation,
    record_document,
    record_training,
    set_activation,
    withdraw,
)
from regulatory.models import Delegation, Training
from regulatory.readiness import Readiness
from tests.helpers import enroll, screen

TODAY = date(2025, 6, 2)


@pytest.fixture
def ready(site, coordinator, manager):
    make_ready(site, [coordinator], manager)


def test_randomizing_needs_an_active_site_delegation_and_every_course(site, coordinator, manager, user):
    patient = screen(coordinator)
    person = {"site": site, "user": coordinator, "by": user("investigator4")}
    steps = {
        "Site 4 is not yet active. Ask the project manager": lambda: set_activation(site=site, is_active=True, reason="Visited", by=manager),
        "Site 4 has no current IRB approval on file (missing)": lambda: record_document(site=site, name="irb_approval", reference="1", valid_from=TODAY, by=manager),
        "Delegation to randomize: missing": lambda: record_delegation(valid_from=TODAY, **person),
        "Good clinical practice: missing": lambda: record_training(course="gcp", completed_on=TODAY, **person),
        "Protocol training: missing": lambda: record_training(course="protocol", completed_on=TODAY, **person),
    }  # fmt: skip
    for done, step in enumerate(steps.values()):
        with pytest.raises(Refused) as refusal:
            randomize(subject=patient, revision=1, by=coordinator)
        assert [words for words in steps if words in str(refusal.value)] == list(steps)[done:]
        step()
    assert randomize(subject=patient, revision=1, by=coordinator).sequence == 1


def test_a_suspension_stops_new_subjects_tells_the_site_and_a_repeated_request_still_gets_its_arm(
    ready, site, coordinator, manager
):
    assignment = enroll(coordinator)
    set_activation(site=site, is_active=False, reason="Audit finding", by=manager)
    assert randomize(subject=assignment.subject, revision=1, by=coordinator) == assignment
    with pytest.raises(Refused, match="Site 4 is suspended"):
        enroll(coordinator)
    messages = Mail.objects.filter(
        title__endswith="Site 4 is suspended", body__contains="do not open an emergency envelope"
    )
    assert sorted(message.recipient for message in messages) == [
        "coordinator4@example.invalid",
        "investigator4@example.invalid",
    ]


def test_the_first_and_last_day_count_by_the_sites_clock(ready, site, coordinator, manager):
    withdraw(filing=Delegation.objects.get(site=site, task="randomize"), reason="Wrong dates", by=manager)
    record_delegation(
        site=site, user=coordinator, valid_from=date(2025, 6, 10), valid_until=date(2025, 6, 20), by=manager
    )
    # Midnight in Los Angeles.
    opens = datetime(2025, 6, 10, 7, tzinfo=UTC)
    closes = datetime(2025, 6, 21, 7, tzinfo=UTC)
    second = timedelta(seconds=1)
    assert [
        [validity.description for validity in Readiness.of(coordinator, site, at).lacking]
        for at in (opens - second, opens, closes - second, closes)
    ] == [["starts on 10 Jun 2025"], [], [], ["expired on 20 Jun 2025"]]


def test_expired_or_withdrawn_training_stops_its_holder(ready, site, coordinator, manager):
    with (
        clock.pretend(datetime(2028, 6, 3, 19, tzinfo=UTC)),
        pytest.raises(Refused, match="practice: expired on 2 Jun 2028"),
    ):
        enroll(coordinator)
    withdraw(filing=Training.objects.get(site=site, course="protocol"), reason="Another's", by=manager)
    with pytest.raises(Refused, match="Protocol training: missing"):
        enroll(coordinator)


def test_an_ended_delegation_stops_at_once_with_its_renewals_and_held_until_then(
    ready, site, coordinator, manager
):
    record_delegation(site=site, user=coordinator, valid_from=TODAY + timedelta(1), by=manager)
    end_delegation(site=site, user=coordinator, reason="Left the unit", by=manager)
    with pytest.raises(Refused, match="Delegation to randomize: ended on 2 Jun 2025"):
        enroll(coordinator)
    assert Readiness.of(coordinator, site, clock.now() + timedelta(5)).lacking
    assert not Readiness.of(coordinator, site, clock.now() - timedelta(minutes=1)).lacking
    record_delegation(site=site, user=coordinator, valid_from=TODAY, by=manager)
    assert enroll(coordinator).sequence == 1


def test_readiness_is_ones_own_and_for_one_site_and_takes_three_queries(
    ready, site, user, django_assert_num_queries
):
    grant_role(user=user("coordinator"), role=Role.COORDINATOR, site=site, by=WORKER)
    for other in (user("coordinator"), user("investigator4")):
        with django_assert_num_queries(3):
            assert len(Readiness.of(other, site).lacking) == 3


def test_the_nurse_is_told_early_and_a_colleague_randomizes_the_patient(
    site, coordinator, manager, user, browse
):
    make_ready(site, [user("investigator4")], manager)
    patient = screen(coordinator)
    client = browse("coordinator4")
    address = f"/screening/patients/{patient}/"
    confirmation = {"revision": 1, "confirmed": "on"}
    pages = [client.get(path) for path in ("/", "/screening/", "/screening/sites/4/new/", address)]
    for page in (*pages, client.post(f"{address}randomize/", confirmation)):
        assert "Delegation to randomize: missing" in page.text
        assert "investigator or the project manager" in page.text
        assert ">Randomize</button>" not in page.text
    assert not ScreenFailure.objects.exists() and not Assignment.objects.exists()
    colleague = browse("investigator4")
    assert str(patient) in (home := colleague.get("/").text) and "You cannot randomize" not in home
    assert colleague.post(f"{address}randomize/", confirmation)["Location"].endswith("/assignment/")


@pytest.mark.parametrize(
    ("ready_since_minutes", "flags"),
    [(10, []), (1, ["site_not_active"]), (None, ["no_irb_approval", "site_not_active", "user_not_ready"])],
)
def test_an_envelope_is_accepted_and_flagged_by_how_things_stood_at_its_opening(
    ready_since_minutes, flags, site, coordinator, manager, statistician
):
    with clock.pretend(clock.now() - timedelta(1)):
        [envelope] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
    if ready_since_minutes:
        with clock.pretend(clock.now() - timedelta(minutes=ready_since_minutes)):
            make_ready(site, [coordinator], manager)
        set_activation(site=site, is_active=False, reason="After the opening", by=manager)
    opened_at = clock.now() - timedelta(minutes=5)
    assignment = record_envelope(
        subject=screen(coordinator), number=1, code=envelope.code, opened_at=opened_at, by=coordinator
    )
    assert (assignment.arm, sorted(assignment.deviations)) == (envelope.arm, flags)
    check_subject(subject=assignment.subject, by=WORKER)
    assert sorted(deviation.key for deviation in assignment.subject.deviations.all()) == [
        f"envelope/{flag}" for flag in flags
    ]
