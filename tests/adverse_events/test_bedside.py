"""What the safety review has stopped or doubts is shown wherever staff randomize or give a session."""

from datetime import timedelta
from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from adverse_events.actions.decisions import carry_out
from adverse_events.actions.medical import NarrativeMayReveal
from adverse_events.coding.selectors import search_terms
from adverse_events.identifying import identifying_words_in
from adverse_events.reporting.actions import by_hand
from adverse_events.reporting.actions.matters import cancel_matter
from adverse_events.reporting.selectors import standing_risks
from hobit import clock
from hobit.trial.study import current_study
from randomization.actions.envelopes import issue_envelopes
from randomization.models import EnrollmentState, EnrolmentChange
from randomization.state import Enrollment
from regulatory.actions import record_irb_withdrawal
from tests.adverse_events.cast import NOT_SERIOUS, Cast
from tests.adverse_events.test_required_reports import assessed_problem, set_trial
from tests.adverse_events.visits import event_page
from tests.helpers import enroll_in_arm, inputs_of, screen

ORDER = "Stop all dives now at all sites"
ASK_FIRST = "Ask the investigator before the next session"
SCREEN = "/screening/sites/1/new/"
ENVELOPES = "/screening/sites/1/envelopes/"
TRIAL_STATE = "/enrolment/state/"
SITE_STATE = "/enrolment/sites/1/state/"


@pytest.fixture
def treated(coordinator, user):
    return Cast(enroll_in_arm(3, coordinator), user)


def session_pages(subject):
    page = f"/subjects/{subject}/"
    return ["/", page, f"{page}treatment/", f"{page}forms/treatment/session/new/"]


def showing(client, addresses, words):
    pages = {address: client.get(address) for address in addresses}
    assert {page.status_code for page in pages.values()} == {200}
    return [address for address, page in pages.items() if words in page.text]


def judge_risk(user, description=ORDER):
    problem = assessed_problem(user)
    sponsor = user("principal_investigator")
    today = problem.site.date_of(clock.now())
    by_hand.judge_unreasonable_risk(origin=problem, judged_on=today, description=description, by=sponsor)
    return standing_risks().latest("pk")


def test_a_standing_risk_is_shown_before_a_session_or_a_randomization(treated, user, browse):
    risk = judge_risk(user)
    client = browse("coordinator")
    patient = reverse("patient", args=[screen(user("coordinator"), age="44").study_id])
    addresses = [*session_pages(treated.subject), "/screening/", SCREEN, patient, ENVELOPES]
    assert showing(client, addresses, ORDER) == addresses
    assert showing(client, addresses[:2], "before this session") == addresses[:2]
    assert ORDER in browse("coordinator2").get("/").text
    assert showing(browse("assessor"), addresses[:2], "unreasonable risk") == []
    cancel_matter(matter=risk, reason="In error", by=user("principal_investigator"))
    assert showing(client, addresses[:2], "unreasonable risk") == []


def test_a_confirmed_stop_is_shown_until_enrollment_is_reopened(treated, user, browse):
    treated.reach("executive")
    case = treated.take("decide", decision="stop")
    client = browse("coordinator")
    addresses = session_pages(treated.subject)
    assert showing(client, ["/"], "has stopped the trial") == []
    carry_out(case=case, decision="stop", by=user("project_manager"))
    assert showing(client, addresses, "has stopped the trial") == addresses
    with clock.pretend(clock.now() + timedelta(minutes=1)):
        set_trial(EnrollmentState.OPEN, user)
    assert showing(client, ["/"], "has stopped the trial") == []


@pytest.mark.parametrize("submit", [True, False])
def test_a_serious_event_with_no_action_yet_cautions_wherever_a_session_is_offered(submit, treated, browse):
    treated.report(submit=submit)
    client = browse("coordinator")
    addresses = session_pages(treated.subject)
    link = f'href="{event_page(treated.subject, 1)}">Collapsed lung</a></p>'
    assert showing(client, addresses, link) == addresses
    assert showing(browse("assessor"), addresses[:2], ASK_FIRST) == []
    with CaptureQueriesContext(connection) as queries:
        assert ASK_FIRST in client.get(addresses[-1]).text
    assert len(queries) <= 12


def test_other_events_give_no_caution(treated, browse):
    treated.report(**NOT_SERIOUS)
    treated.report(ae_action="none")
    treated.report(ae_outcome="resolved")
    treated.report(submit=False, ae_seriousness=[])
    treated.report()
    treated.take("withdraw")
    home = browse("coordinator").get("/").text
    assert "Checklist and record" in home and ASK_FIRST not in home


def test_reopening_over_a_risk_needs_a_confirmation_of_every_risk_that_stands(user, browse):
    judge_risk(user)
    set_trial(EnrollmentState.PAUSED, user)
    client = browse("project_manager")
    opening = {"state": "open", "reason": "Repaired"}
    refused = client.post(TRIAL_STATE, opening)
    assert ORDER in refused.text and "Not opened" in refused.text

    second = judge_risk(user, "Use no mask")
    stale = client.post(TRIAL_STATE, inputs_of(refused) | {"despite_risk": "on"})
    assert "Use no mask" in stale.text and Enrollment.now().state() == "paused"
    assert client.post(TRIAL_STATE, inputs_of(stale)).status_code == 200
    assert client.post(TRIAL_STATE, inputs_of(stale) | {"despite_risk": "on"}).status_code == 302
    assert Enrollment.now().state() == "open" and second.code in EnrolmentChange.objects.latest("pk").reason


def test_the_committees_pause_is_shown_even_if_enrollment_was_paused_already(cast, user, browse):
    set_trial(EnrollmentState.PAUSED, user)
    cast.reach("executive")
    carry_out(case=cast.take("decide", decision="pause"), decision="pause", by=user("project_manager"))
    client = browse("project_manager")
    addresses = [TRIAL_STATE, SITE_STATE]
    assert showing(client, addresses, "committee decided to pause enrollment") == addresses
    assert showing(client, addresses, '<span class="typed">Safety</span>') == addresses


def test_a_pause_does_not_hide_the_irbs_suspension(treated, site, user, browse):
    issue_envelopes(site=site, count=1, batch=uuid4(), by=user("statistician"))
    client = browse("coordinator")
    assert "open the sealed envelope" in client.get(ENVELOPES).text
    set_trial(EnrollmentState.PAUSED, user)
    assert "Do not open a new envelope" in client.get(ENVELOPES).text
    record_irb_withdrawal(site=site, learned_at=clock.now(), reason="A dive", by=user("investigator"))
    addresses = session_pages(treated.subject)
    assert showing(client, addresses, "need the IRB's instructions") == addresses
    for words in ("Enrollment is paused", "withdrawn or suspended"):
        assert showing(client, ["/", ENVELOPES], words) == ["/", ENVELOPES]
    assert "IRB's instructions" not in browse("coordinator2").get("/").text

    set_trial(EnrollmentState.OPEN, user)
    envelopes = client.get(ENVELOPES).text
    assert "open the sealed envelope" not in envelopes and "Record an opened envelope" in envelopes


def test_a_narrative_is_warned_of_its_site_date_age_and_hints_of_a_dive(cast):
    cast.report()
    narrative = (
        "The 25-year-old man arrested on 24 Dec at Site 1 while breathing 100% oxygen under pressure; "
        "he was brought to the surface and the door opened."
    )
    with pytest.raises(NarrativeMayReveal, match=r"may reveal the arm, and .* may identify") as warning:
        cast.take("forward", narrative=narrative)
    expected = ["100% oxygen", "to the surface", "door opened", "25-year-old", "24 Dec", "Site 1"]
    assert warning.value.words == expected


def test_a_date_with_a_comma_can_be_confirmed(cast, browse):
    client = browse("medical_monitor")
    address = cast.report().address
    step = {"step": "forward"}
    typed = {"forward-narrative": "Fell Dec 24, 2026 at Site 2.", "forward-term": search_terms("seiz")[0].key}
    warned = client.post(address, inputs_of(client.get(address)) | typed | step)
    assert "may identify the subject" in warned.text
    assert client.post(address, inputs_of(warned) | step | {"forward-is_checked": "on"}).status_code == 302


def test_dates_and_ages_are_found_but_not_ordinary_prose(database):
    dates = ["2026-12-24", "12/24/2026", "24.12.2026", "12/24", "3rd of May", "Dec. 24", "24DEC2026"]
    ages = ["aged 25", "25 y/o", "25 years of age", "twenty-five-year-old", "25yo"]
    for words in dates + ages:
        assert identifying_words_in(f"Seen on {words}, and well.") == [words]
    prose = (
        "Intracranial pressure rose to 25 on day 3 under pressure support, with BP 90/60 and GCS 7/15. "
        "Grade 3 may follow. Depth of sedation was increased, stage 2 ulcer, drainage 30 mL. After chest "
        "compressions and a decompressive craniectomy the surgical site was clean. Door-to-CT time was 20 min."
    )
    assert identifying_words_in(prose) == [] and current_study().revealing_words_in(prose) == []


def test_the_list_of_events_is_one_link_away_and_its_download_says_what_is_not_coded(cast, browse):
    cast.report()
    client = browse("medical_monitor")
    page = client.get("/safety/")
    assert page.text.index('href="#events"') < page.text.index("For you")
    assert b",Not yet coded," in client.get(page.context["download_address"]).getvalue()
