"""Who is shown what an interview means for the trial."""

import re
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import pytest
import time_machine

from crfs.actions import set_removed
from demo.answers.follow_up import interview
from exchange.tokens import create_token
from hobit import clock
from tests.helpers import enroll, inputs_of, save
from tests.test_blinding import crawl

RANDOMIZED = datetime(2025, 6, 2, 14, tzinfo=UTC)
TELLING_WORDS = re.compile("favou?rable|sliding", re.IGNORECASE)


@pytest.fixture
def subject(coordinator, user):
    """With a cut of 5. Month 3 is submitted as a 6, and month 6 is a draft."""
    with clock.pretend(RANDOMIZED):
        enrolled = enroll(coordinator).subject
    with time_machine.travel(RANDOMIZED + timedelta(days=182), tick=False):
        save(enrolled, "month3", "gose", interview(6, date(2025, 9, 1)), user("assessor"))
        save(enrolled, "month6", "gose", interview(6, date(2025, 12, 1)), user("assessor"), submit=False)
        yield enrolled


def test_nothing_that_the_assessor_can_reach_tells_of_the_cut_or_depends_on_it(
    subject, user, browse, amend_study
):
    client = browse("assessor")
    token = create_token(name="Test", days=1, may_write=False, request_key=uuid4(), by=user("assessor"))
    interviews = [f"/subjects/{subject}/forms/{visit}/gose/1/" for visit in ("month3", "month6")]
    calls = ["forms/", "records/", f"subjects/{subject}/", f"subjects/{subject}/records/month3/gose/1/"]

    def ask_the_apis():
        seen = {}
        for call in calls:
            answer = client.get(f"/api/v1/{call}", headers={"Authorization": f"Bearer {token}"})
            assert answer.status_code == 200
            seen[call] = answer.text
        for content in ("record", "metadata"):
            seen[content] = client.post(
                "/api/", {"token": token, "content": content, "format": "json"}
            ).getvalue()
        return seen

    def look():
        pages = crawl(client, [*interviews, f"/subjects/{subject}/casebook.pdf"])
        assert [pages[address][0] for address in interviews] == [200, 200]
        return pages | ask_the_apis()

    # The first calls leave their own marks, such as when the token was last used.
    ask_the_apis()
    before = look()
    assert [address for address, page in before.items() if TELLING_WORDS.search(str(page))] == []
    amend_study({"{ needs = 5 }]": "{ needs = 7 }]"})
    assert look() == before
    assert "-1: unfavorable" in browse("monitor").get(interviews[0]).text


def test_the_cut_is_not_shown_while_the_assessor_types(subject, browse):
    client = browse("assessor")
    address = f"/subjects/{subject}/forms/month3/gose/1/"
    page = client.post(address, inputs_of(client.get(address)) | {":do": "check"}).text
    assert "Upper moderate disability" in page
    assert not TELLING_WORDS.search(page)


@pytest.mark.parametrize("role", ["coordinator", "monitor", "statistician"])
def test_those_who_know_the_arm_see_the_score_of_a_submitted_interview_only(role, subject, user, browse):
    def page(visit):
        return browse(role).get(f"/subjects/{subject}/forms/{visit}/gose/1/").text

    assert "+1: favorable" in page("month3")
    assert "GOS-E 5 or more" in page("month3")
    assert "Upper moderate disability" in page("month6")
    assert not TELLING_WORDS.search(page("month6"))
    set_removed(
        record=subject.records.get(visit="month3"), removed=True, reason="Wrong subject", by=user("assessor")
    )
    assert not TELLING_WORDS.search(page("month3"))
