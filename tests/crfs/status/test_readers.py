"""Pages, counts, analyses and the API all read the one status, each as far as its role may know it."""

import re
from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from adaptive.responses import responses_of
from exchange.tokens import create_token
from hobit import clock
from hobit.trial.models import Subject
from reports.rows import Progress
from reports.selectors.listings import progress_rows
from tests.crfs.status import stories
from tests.crfs.status.stories import CONTROL, Story, day, on_day
from tests.helpers import pdf_pages


def banner_of(page):
    found = re.search(r'<section class="banner".*?</section>', page.text, re.DOTALL)
    return " ".join(re.sub("<[^>]+>", " ", found[0]).split())


def from_the_api(client, user, path):
    token = create_token(name="Test", days=1, may_write=False, request_key=uuid4(), by=user)
    return client.get(f"/api/v1/{path}", headers={"Authorization": f"Bearer {token}"}).json()


@pytest.mark.parametrize(
    "path", ["", "treatment/", "assignment/", "forms/day1/labs/", "forms/logs/adverse_event/1/", "not-done/"]
)
def test_each_page_of_a_subject_says_who_they_are_and_how_they_stand(story, browse, path):
    with on_day(2):
        story.enter(stories.fatal_event(1, died=2))
        banner = banner_of(story.page(browse("coordinator"), path))
    assert re.search(r"34.* · Male · .*Site 1 · 2 days since randomization", banner)
    assert re.search("Died 4 Jun 2025 · Adverse event 1", banner)
    assert "Treatment ended" in banner


@pytest.mark.parametrize("role", ["assessor", "project_manager"])
def test_the_blind_see_the_same_banner_in_every_arm_and_no_source_that_is_not_theirs(user, browse, role):
    banners = []
    for story in (Story(user), Story(user, CONTROL)):
        with on_day(2):
            story.enter(stories.stopping_event(0))
            story.enter(stories.fatal_event(1, died=2))
            banners.append(banner_of(story.page(browse(role))).replace(story.subject.study_id, ""))
    assert banners[0] == banners[1]
    assert "Died 4 Jun 2025" in banners[0]
    assert not re.search("reatment|session|Adverse", banners[0])


def test_the_central_reader_gets_no_clinical_detail(story, browse):
    with on_day(2):
        story.enter(stories.ending("died", 2))
        banner = banner_of(story.page(browse("ct_reader")))
    assert not re.search("Died|Male|Consent", banner)


def test_the_casebook_opens_with_the_status(story, browse):
    with on_day(2):
        story.enter(stories.fatal_event(1, died=2))
        first_page = pdf_pages(story.page(browse("coordinator"), "casebook.pdf").getvalue())[0]
    assert "died 4 Jun 2025" in first_page


@pytest.mark.parametrize("role", ["coordinator", "assessor", "monitor", "data_manager", "project_manager"])
def test_due_and_overdue_are_one_number_everywhere(user, browse, role):
    followed, dead, transferred, woken = (Story(user) for _ in range(4))
    with on_day(4):
        followed.enter(stories.own_consent("incapable", 0), submit=False)
        dead.enter(stories.fatal_event(1, died=2))
        transferred.enter(stories.discharge(1, to="hospital"))
        woken.enter(stories.own_consent("pending", 4))
    with on_day(36 if role == "coordinator" else 170):
        client = browse(role)
        home = client.get("/").text
        subjects = client.get("/subjects/").text
        for state in ("due", "overdue"):
            counts = {
                "home": int(re.search(rf">{state.title()}: (\d+)<", home)[1]),
                "list": client.get(f"/work/?status={state}").context["page"].paginator.count,
                "subjects": sum(map(int, re.findall(rf">{state.title()}: (\d+)<", subjects))),
                "dashboard": len(client.get(f"/dashboard/forms.csv?state={state}").getvalue().splitlines())
                - 1,
            }
            assert len(set(counts.values())) == 1, counts
            assert counts["home"] > 0


def test_the_assessor_is_not_sent_to_interview_the_dead(story, browse):
    with on_day(85):
        assert story.subject.study_id in browse("assessor").get("/work/").text
        story.enter(stories.fatal_event(80, died=84))
        assert story.subject.study_id not in browse("assessor").get("/work/").text


def test_a_fatal_event_alone_is_a_death_to_the_interim(story):
    def final_response():
        casebook = story.casebook.submitted()
        return responses_of(casebook, casebook.subject.assignment, is_locked=False)[-1]

    with on_day(200):
        assert final_response() == ""
        story.enter(stories.fatal_event(3, died=4))
        assert final_response() == "D"


def test_a_subject_who_is_lost_is_censored_at_the_last_real_contact(story):
    with on_day(215):
        story.enter(stories.interview(87, 5))
        story.enter(stories.attempt(180, "no_answer"))
        story.enter(stories.interview(200, None, "month6"))
        for news in (None, stories.ending("lost", 87)):
            if news:
                story.enter(news)
            [row] = progress_rows(Subject.objects.all(), clock.now())
            assert (row.last_day, row.died) == (87, False)
        assert row.state is Progress.LOST


def test_the_api_gives_each_part_with_its_date_and_source(story, user, client):
    with on_day(2):
        story.enter(stories.fatal_event(1))
        path = f"subjects/{story.subject}/"
        client.defaults["HTTP_HOST"] = "localhost"
        status = from_the_api(client, user("coordinator"), path)["status"]
        blind = from_the_api(client, user("assessor"), path)["status"]
    assert (status["vital"], status["treatment"], status["follow_up"]) == ("dead", "ended", "ended")
    assert (status["vital_date"], status["vital_date_is_exact"]) == (str(day(1)), False)
    assert status["vital_source"] == {"visit": "logs", "form": "adverse_event", "instance": 1}
    assert (blind["vital"], blind["vital_source"]) == ("dead", None)
    assert not [key for key in blind if key.startswith("treatment")]


def test_a_submission_takes_no_more_queries_for_a_longer_history(user):
    counts = []
    for story, attempts in ((Story(user), 1), (Story(user), 8)):
        with on_day(40):
            for number in range(attempts):
                story.enter(stories.attempt(20 + number, "alive"))
            with CaptureQueriesContext(connection) as queries:
                story.enter(stories.ending("withdrew", 39))
        counts.append(len(queries))
    assert counts[0] == counts[1]


def test_a_death_today_is_not_drawn_as_to_come_and_its_form_leads_the_home_page(story, browse):
    with on_day(2):
        story.enter(stories.fatal_event(1, died=2))
        client = browse("coordinator")
        assert "Today" not in story.page(client).text
        assert "Record the death" in client.get("/").text
        assert "4 Jun 2025, enter by 2 Jul" in story.page(client, "forms/end/end_of_study/").text
        assert "the day of death" in story.page(client).text
