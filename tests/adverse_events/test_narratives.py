"""The narratives' drafts, and the warning of identifiers in what the site and the reviewers write."""

import re
from datetime import timedelta
from uuid import uuid4

import pytest

from adverse_events.coding.selectors import search_terms
from adverse_events.narrative import blinded_draft, site_draft
from crfs.actions.dcrs import raise_dcr
from crfs.casebooks.casebook import Sheet
from crfs.entry.identifiers import check_entry, identifier_warnings
from crfs.models import Record
from demo.answers.treatment import session
from exchange.api.records import _serialize_all
from hobit import clock
from hobit.audit.models import AuditEntry
from hobit.trial.study import current_study
from tests.adverse_events.cast import Cast
from tests.adverse_events.visits import SERIOUS, START, event_page, send
from tests.helpers import enroll_in_arm, inputs_of, save_anyway

NAMED = {"ae_narrative": "John Smith, MRN 4482913, fell."}


def checkbox_of(page):
    return {re.search(r'name="(:identifiers:\w+)"', page.text)[1]: "1"}


def is_in_the_trail(words):
    return any(words in str(entry) for entry in AuditEntry.objects.values())


def test_the_blinded_draft_is_the_same_whatever_the_arm_and_the_subject(coordinator, user, browse):
    treated = {"ae_term": "Burst drum on dive", "ae_action": "shortened", "ae_relation": "definite"}
    untreated = {"ae_term": "Earache", "ae_action": "na", "ae_relation": "unrelated"}
    drafts = []
    for arm, age, answers in ((8, "34", treated), (1, "57", untreated)):
        cast = Cast(enroll_in_arm(arm, coordinator, age=age), user)
        case = cast.report(ae_grade="3", ae_outcome="ongoing", ae_narrative=answers["ae_term"], **answers)
        drafts += inputs_of(browse("medical_monitor").get(case.address))["forward-narrative"]
    assert drafts[0] == drafts[1]
    assert drafts[0].strip() == (
        "The subject had an adverse event.\n\n"
        "[Write here: what happened, what was found and how it was treated.]\n\n"
        "Seriousness: An important medical event. Grade: 3 Severe. Outcome: Not resolved."
    )
    assert not current_study().revealing_words_in(drafts[0])


def test_a_draft_cannot_be_sent_with_its_placeholder(cast, browse):
    client = browse("medical_monitor")
    case = cast.report()
    posted = inputs_of(client.get(case.address)) | {
        "step": "forward",
        "forward-term": search_terms("seiz")[0].key,
    }
    assert "with your own account" in client.post(case.address, posted).text
    assert cast.case.stage == "medical_review"
    written = re.sub(r"\[.*\]", "A seizure stopped by itself.", blinded_draft(case.sheet()))
    assert client.post(case.address, posted | {"forward-narrative": written}).status_code == 302
    assert cast.case.briefing["narrative"] == written


def test_the_sites_draft_goes_under_what_was_typed_and_saves_nothing(june_subject, browse):
    client = browse("coordinator")
    address = event_page(june_subject)
    assert 'value="write:ae_narrative"' in client.get(address).text
    page = send(client, address, SERIOUS | {"ae_narrative": "My own words."}, "write:ae_narrative")
    [narrative] = inputs_of(page)["ae_narrative"]
    assert narrative.strip().startswith("My own words.\n\nAt baseline: Age 34 years, Sex ")
    assert "Sepsis: onset 4 Jun 2025" in narrative and "on study day 2" in narrative
    assert "Seriousness: New or prolonged hospitalization." in narrative
    again = client.post(address, inputs_of(page) | {":do": "write:ae_narrative"})
    assert inputs_of(again)["ae_narrative"] == [narrative]
    assert not Record.objects.filter(form="adverse_event").exists()
    assert client.post(address, inputs_of(again) | {":do": "submit"}).status_code == 302


@pytest.mark.parametrize(
    ("onset", "expected"),
    [
        ("2025-06-02T10:00", "No study treatment session is on record before the onset."),
        ("2025-06-02T14:30", "session 1, began 2 Jun 2025, 12:00 CDT, 2 h 30 min earlier."),
        ("2025-06-02", "The last session on or before that day, session 1,"),
        ("2025-06-03T09:00", "session 2, began 3 Jun 2025, 00:00 CDT, 9 h 00 min earlier."),
    ],
)
def test_the_sites_draft_names_the_last_session_before_the_onset(onset, expected, coordinator, user):
    with clock.pretend(START):
        subject = enroll_in_arm(3, coordinator)
    for number, hours in ((1, 3), (2, 15)):
        answers = session(current_study().arm(3), number, START + timedelta(hours=hours))
        save_anyway(subject, "treatment", "session", answers, coordinator, is_new=True)
    case = Cast(subject, user).report(**SERIOUS | {"ae_onset_at": onset})
    assert expected in site_draft(case.sheet())


@pytest.mark.parametrize("command", ["draft", "submit"])
def test_an_identifier_is_not_saved_until_its_very_words_are_confirmed(command, june_subject, browse):
    client = browse("coordinator")
    address = event_page(june_subject)
    warned = send(client, address, SERIOUS | NAMED, command)
    assert "John Smith&#x27; looks like a name" in warned.text and "4482913&#x27; looks like a" in warned.text
    confirmed = inputs_of(warned) | checkbox_of(warned) | {":do": command}
    assert client.post(address, confirmed | {"ae_term": "Mary fell"}).status_code == 200
    assert not is_in_the_trail("4482913")

    assert client.post(address, confirmed).status_code == 302
    assert is_in_the_trail("4482913")
    assert Record.objects.get(form="adverse_event").findings == {}
    # The words are saved by now, so a later change does not raise them again.
    assert send(client, event_page(june_subject, 1), {"ae_grade": "3"}).status_code == 302


@pytest.mark.parametrize("key", [":reason", "confirm:ae_grade/range/0", "answer:Q-1"])
def test_the_pages_other_texts_are_searched_too(key, cast, browse):
    cast.report()
    page = send(browse("coordinator"), event_page(cast.subject, 1), {"ae_grade": "3", key: "Per MRN 4482913"})
    assert "looks like a record number" in page.text and not is_in_the_trail("4482913")


def test_a_field_for_a_staff_name_takes_a_name_but_no_other_identifier(cast):
    casebook = cast.report().sheet().casebook
    form = casebook.catalog.current("consent")
    assert not check_entry(form, {"consent_taker": "Dr. Mary Jones"}, None, casebook.today).stops_save
    assert check_entry(form, {"consent_taker": "MRN 4482913"}, None, casebook.today).stops_save
    assert identifier_warnings(Sheet(casebook, "", form, {"consent_taker": "Dr. Mary Jones"})) == []


def test_the_api_has_the_text_with_a_warning_that_does_not_quote_it(cast):
    case = cast.report(**NAMED)
    [record] = _serialize_all(cast.user("coordinator"), [case.record])
    assert record["warnings"] == ["Narrative: This may hold a name and a record number."]
    assert record["checks"] == []


def confirmed(page, name="no_identifiers"):
    return inputs_of(page) | {name: re.search(rf'name="{name}" value="(\w+)"', page.text)[1]}


def test_a_step_needs_both_its_warnings_confirmed_and_only_for_those_words(cast, browse):
    client = browse("medical_monitor")
    address = cast.report().address
    typed = {
        "forward-narrative": "Mr. Okafor fell after a dive.",
        "forward-term": search_terms("seiz")[0].key,
    }
    step = {"step": "forward"}
    warned = client.post(address, inputs_of(client.get(address)) | typed | step)
    assert "Okafor&#x27; looks like a name" in warned.text
    ticked = confirmed(warned, "forward-no_identifiers") | step
    assert "looks like a name" in client.post(address, ticked | {"forward-narrative": "Mr. Ng fell."}).text
    revealing = client.post(address, ticked)
    assert "may reveal the arm" in revealing.text and not is_in_the_trail("Okafor")
    assert client.post(address, inputs_of(revealing) | step | {"forward-is_checked": "on"}).status_code == 302


def test_a_message_on_a_dcr_is_warned_of(cast, browse, user):
    cast.report()
    dcr = raise_dcr(
        subject=cast.subject, visit="logs", form="adverse_event", instance=1, key="ae_term",
        text="Which lung?", request_key=uuid4(), by=user("monitor"),
    )  # fmt: skip
    client = browse("coordinator")
    answer = {"step": "answer", "text": "Left, see MRN 4482913"}
    warned = client.post(dcr.address, inputs_of(client.get(dcr.address)) | answer)
    assert "looks like a record number" in warned.text and not is_in_the_trail("4482913")
    assert client.post(dcr.address, confirmed(warned) | answer).status_code == 302
