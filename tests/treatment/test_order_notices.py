"""What Home tells a site about the subjects whose treatment an order has stopped or resumed."""

from unittest.mock import patch

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from hobit import clock
from hobit.outbox.models import Mail
from randomization.actions.assignment import randomize
from tests.helpers import save_anyway
from tests.randomization.orders import order
from tests.studies import boost3 as boost3_trial
from tests.studies.conftest import boost3  # noqa: F401
from tests.treatment.test_closed_arm import ARM, Ward, at, treated, waiting  # noqa: F401

STOP = "Do not give study treatment."
GO_ON = "Study treatment may go on."


@pytest.fixture
def home(browse):
    def home_at(hours, role="coordinator"):
        with at(hours):
            return browse(role).get("/").text

    return home_at


def test_home_shows_the_pause_and_then_that_treatment_may_go_on(treated, home):  # noqa: F811
    with at(13):
        order(ARM)
    page = home(13)
    assert STOP in page and "It is paused" in page and str(treated.subject) in page
    for role in ("coordinator2", "assessor", "project_manager"):
        assert STOP not in home(13, role)
    with at(14):
        order(ARM, "open")
    page = home(14)
    assert GO_ON in page and STOP not in page
    treated.submit(2, 14.5)
    assert GO_ON not in home(18)


@pytest.mark.parametrize(
    ("state", "ends", "why"), [("dropped", 5, "was dropped"), ("suspended", 121, "5 days")]
)
def test_an_end_under_an_order_is_shown_for_three_days(state, ends, why, treated, home):  # noqa: F811
    with at(5):
        order(ARM, state)
    page = home(ends + 71)
    assert STOP in page and why in page
    assert STOP not in home(ends + 73)


@pytest.mark.parametrize(
    ("answers", "date_field"),
    [
        ({"end_reason": "died", "death_cause": "complication", "care_withdrawn": "0"}, "death_date"),
        ({"end_reason": "withdrew", "withdrawn_by": "subject"}, "withdrawal_date"),
    ],
)
def test_resuming_offers_nothing_to_a_subject_who_died_or_withdrew_during_the_pause(
    answers,
    date_field,
    treated,  # noqa: F811
    home,
    coordinator,
):
    subject = treated.subject
    with at(5):
        order(ARM)
    assert STOP in home(5)
    with at(6):
        save_anyway(
            subject, "end", "end_of_study", answers | {date_field: str(subject.day_zero)}, coordinator
        )
    with at(7):
        resumed_at = clock.now()
        order(ARM, "open")

    # The second session would be due at 13 hours.
    assert GO_ON not in home(7) and GO_ON not in home(13)
    assert treated.offered(13) is None
    assert not Mail.objects.filter(queued_at__gte=resumed_at, body__contains=subject.study_id).exists()


def test_resuming_does_not_clear_a_subject_with_another_hold(treated, home):  # noqa: F811
    with at(5):
        treated.lungs(h4="90")
        order(ARM)
    with at(6):
        order(ARM, "open")
    page = home(7)
    assert "another hold stands" in page and GO_ON not in page


def test_a_subject_who_may_finish_is_not_stopped(treated, home):  # noqa: F811
    with at(5):
        order(ARM, lets_finish=True)
    assert STOP not in home(6)


def test_home_takes_no_more_queries_for_more_paused_subjects(coordinator, browse):
    wards = [Ward(arm, coordinator) for arm in (ARM + 1, ARM, ARM)]
    wards[1].submit(1, 1)
    counts = []
    with at(5):
        client = browse("coordinator")
        for arm, paused in [(ARM + 1, 1), (ARM, 3)]:
            order(arm)
            client.get("/")
            with CaptureQueriesContext(connection) as queries:
                assert client.get("/").text.count(STOP) == paused
            counts.append(len(queries))
    assert counts[1] <= counts[0]


@pytest.mark.usefixtures("boost3")
def test_a_study_without_sessions_is_told_too(browse, coordinator):
    with patch("randomization.actions.assignment.pick", return_value=2):
        randomize(subject=boost3_trial.screen(coordinator), revision=1, by=coordinator)
    client = browse("coordinator")
    order(2)
    assert STOP in client.get("/").text
    order(2, "open")
    assert GO_ON in client.get("/").text


def test_each_time_in_the_sessions_table_has_its_label_for_a_narrow_screen(treated, browse):  # noqa: F811
    with at(5):
        page = browse("coordinator").get(f"/subjects/{treated.subject}/treatment/").text
    assert page.count('data-label="Started"') == page.count('data-label="Window to start"') == 10
