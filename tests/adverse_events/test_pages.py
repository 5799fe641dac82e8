import re

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils.html import escape

from adverse_events.coding.selectors import search_terms
from adverse_events.models import Notice
from hobit.outbox.models import Mail
from tests.adverse_events.cast import EXPEDITED, RELATED, ROUTES
from tests.helpers import behind_the_triggers, inputs_of, pdf_pages

HOSTILE = """{{ user }} <script>alert("x")</script>"""
SECRETS = {
    "ae_term": "Burst drum on dive",
    "ae_narrative": "At depth in the chamber",
    "ae_action": "shortened",
}
NOT_FOR_BLINDED = re.compile(
    r"HB-|Burst drum|At depth|ended early|Hyperbaric oxygen|Control|\bATA\b|Question for site"
    # Except in the list of what an unblinded case's report lacks.
    r"|Relationship to(?! study treatment[;.])"
)
SPONSOR_SIDE = ["project_manager", "executive", "principal_investigator", "dsmb_liaison"]


def seen_by(role, browse, case):
    client = browse(role)
    pages = [client.get(address).text for address in ("/", "/safety/", case.address)]
    mail = Mail.objects.filter(recipient__startswith=f"{role}@").exclude(occasion__startswith="randomized")
    return re.sub(
        r'value="[\w-]{36,}"', "", " ".join([*pages, *(message.title + message.body for message in mail)])
    )


@pytest.mark.parametrize("state", sorted(set(ROUTES) - {"draft", "coding", "coded", "notice", "follow_up"}))
def test_those_who_may_not_know_the_arm_never_see_the_subject_or_the_sites_words(state, cast, browse):
    case = cast.reach(state, **SECRETS)
    for role in ("safety_monitor", "arbiter", *SPONSOR_SIDE):
        assert not NOT_FOR_BLINDED.findall(seen_by(role, browse, case)), role
    assert "Site 1" not in seen_by("safety_monitor", browse, case)
    assert {"HB-", "Burst drum", "At depth"} <= set(NOT_FOR_BLINDED.findall(seen_by("monitor", browse, case)))


def test_the_safety_monitor_sees_the_protocols_list_and_nothing_else(cast, browse):
    page = browse("safety_monitor").get(cast.reach("safety_review", ae_grade="3").address)
    assert re.findall(r"<dt>(.*?)</dt>", page.text) == [
        *(
            "Age",
            "Sex",
            "GCS total",
            "Time from randomization to onset",
            "Coded term",
            "Seriousness",
            "Grade",
            "Outcome",
        )
    ]
    assert "A lung collapsed." in page.text


def test_the_first_reviewer_cannot_tell_the_arm_or_whether_the_site_agreed(cast, browse):
    def after_ruling(relation, arm):
        behind_the_triggers(f"UPDATE randomization_assignment SET arm = {arm}")
        cast.reach("safety_review", ae_relation=relation)
        case = cast.take("rule", ruling=EXPEDITED)
        page = browse("safety_monitor").get(case.address).text
        return case.stage, re.sub(rf'{case}|value="\w{{64}}"|\d\d:\d\d|\d+ min', "", page)

    agreed, one = after_ruling("definite", 8)
    disagreed, other = after_ruling("unrelated", 1)
    assert (agreed, disagreed) == ("executive", "arbitration") and one == other
    assert (
        "possibly related" in one and "possibly related" not in browse("arbiter").get(cast.case.address).text
    )


def test_the_sponsors_side_sees_a_case_only_once_it_is_ruled_related(cast, browse):
    address = cast.reach("safety_review").address
    assert {browse(role).get(address).status_code for role in SPONSOR_SIDE} == {404}
    cast.take("rule", ruling=RELATED)
    assert ["34 years" in browse(role).get(address).text for role in SPONSOR_SIDE] == [
        False,
        True,
        True,
        True,
    ]


def test_the_report_opens_to_the_sponsor_only_by_the_recorded_unblinding(cast, browse):
    address = cast.reach("exposure", **SECRETS | {"ae_narrative": HOSTILE}).address + "report.pdf"
    roles = ["safety_monitor", "coordinator", *SPONSOR_SIDE]
    assert {browse(role).get(address).status_code for role in roles} == {404}
    cast.take("expose")
    pages = {role: browse(role).get(address) for role in roles}
    assert [role for role, page in pages.items() if page.status_code == 200] == ["principal_investigator"]
    text = " ".join(pdf_pages(pages["principal_investigator"].content))
    for expected in (
        str(cast.subject),
        "34 years",
        "Pneumothorax",
        HOSTILE,
        "Assigned treatment",
        "Initial reporter",
        "Report due by",
    ):
        assert expected in text


def test_a_warning_or_a_stale_page_keeps_the_narrative_and_the_term(cast, browse):
    client = browse("medical_monitor")
    address = cast.report(ae_term=HOSTILE).address
    opened = client.get(address)
    key = search_terms("seizure")[0].key
    assert escape(HOSTILE) in opened.text and HOSTILE not in opened.text

    def send(page, **typed):
        return client.post(address, inputs_of(page) | typed | {"step": "forward"})

    found = send(opened, q="seiz", find="", **{"forward-narrative": "After a dive"})
    assert key in found.text and cast.case.stage == "medical_review"
    cast.amend(ae_grade="3")
    stale = send(opened, **{"forward-term": key, "forward-narrative": "After a dive"})
    assert "changed or moved on" in stale.text
    warned = send(stale)
    assert "may reveal the arm" in warned.text and 'type="checkbox" name="forward-is_checked"' in warned.text
    assert send(warned, **{"forward-is_checked": "on"}).status_code == 302
    assert (cast.case.briefing["narrative"], cast.case.coding["term"]) == ("After a dive", "Seizure")


def test_a_further_search_keeps_the_term_that_was_chosen(cast, browse):
    key = search_terms("seizure")[0].key
    found = browse("medical_monitor").get("/safety/terms/", {"step": "code", "q": "pneu", "code-term": key})
    assert f'value="{key}" checked' in found.text and "Pneumonia" in found.text


def test_another_site_gets_the_notice_but_not_the_case(cast, browse):
    case = cast.reach("irb", **SECRETS)
    client = browse("coordinator2")
    own, other = (Notice.objects.get(site__number=number) for number in (2, 1))
    assert [client.get(target.address).status_code for target in (own, other, case)] == [200, 404, 404]
    assert not re.search(
        "HB-|Site 1", client.get(own.address).text + client.get("/").text + client.get("/audit/").text
    )
    client.post(own.address, {"submitted_on": str(own.site.date_of(own.sent_at)), "reference": "IRB-7"})
    assert "IRB-7" in browse("project_manager").get(case.address).text
    assert "IRB-7" not in browse("coordinator").get(case.address).text


@pytest.mark.parametrize("role", ["coordinator", "medical_monitor", "safety_monitor", "executive"])
def test_the_lists_take_no_more_queries_for_more_cases(role, cast, browse):
    client = browse(role)
    counts = []
    for _ in range(2):
        for state in ("draft", "safety_review", "irb", "executive"):
            cast.reach(state)
        with CaptureQueriesContext(connection) as queries:
            assert [client.get(address).status_code for address in ("/", "/safety/")] == [200, 200]
        counts.append(len(queries))
    assert counts[0] == counts[1]


def test_the_list_filters_and_the_trail_shows_the_steps(cast, browse):
    coded, closed, waiting = (cast.reach(state) for state in ("coded", "closed", "queried"))
    client = browse("monitor")

    def listed(**query):
        return list(client.get("/safety/", query).context["page"])

    assert [listed(show=show) for show in ("unfinished", "serious", "coded", "late", "\0")] == [
        # The closed one still lacks answers and a signature.
        [waiting, closed],
        [waiting, closed],
        [coded],
        [],
        [],
    ]
    assert listed(q=closed.code.lower()) == [closed]
    trail = f"/audit/?subject={cast.subject}"
    assert ["Safety step" in browse(role).get(trail).text for role in ("monitor", "project_manager")] == [
        True,
        False,
    ]
