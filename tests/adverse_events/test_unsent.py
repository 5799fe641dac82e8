"""The case page keeps what was typed in one form when another is sent."""

import pytest
from django import forms
from django.test import RequestFactory

from adverse_events.coding.selectors import search_terms
from adverse_events.views.forms import FORMS, QueryForm
from hobit.accounts.unsent import posted_fields
from tests.adverse_events.cast import NOT_SERIOUS
from tests.helpers import inputs_of

TYPED = {"forward-narrative": "A lung <b>collapsed</b>.", "query-text": "Which side?"}


@pytest.fixture
def medical(browse):
    return browse("medical_monitor")


def press(client, case, page, **posted):
    return client.post(case.address, inputs_of(page or client.get(case.address)) | posted)


def shown(page, *names):
    inputs = inputs_of(page)
    return {name: inputs[name][0].strip() for name in names}


def test_a_step_that_succeeds_keeps_the_other_form_ready_to_send(cast, medical):
    case = cast.report()
    key = search_terms("seizure")[0].key
    page = press(medical, case, None, step="query", **TYPED, **{"forward-term": key})
    assert cast.case.stage == "queried" and "has not been sent yet" in page.text
    assert press(medical, case, page, step="forward").status_code == 302
    assert (cast.case.briefing["narrative"], cast.case.coding["key"]) == (TYPED["forward-narrative"], key)


@pytest.mark.parametrize(
    "button", [{"step": "forward"}, {"find": "forward"}, {"step": "forward", "find": ""}]
)
def test_a_refusal_or_a_search_keeps_every_form(button, cast, medical):
    page = press(medical, cast.report(), None, q="seiz", **TYPED, **button)
    assert shown(page, "q", *TYPED) == TYPED | {"q": "seiz"}
    assert "Seizure" in page.text and "This field is required" not in page.text
    assert cast.case.stage == "medical_review"


def test_each_search_box_keeps_its_own_words(cast, medical):
    page = press(medical, cast.report(**NOT_SERIOUS), None, q=["seiz", "pneu"], find="forward")
    assert inputs_of(page)["q"] == ["seiz", "pneu"]


def test_text_whose_form_is_gone_is_shown_to_copy(cast, medical):
    term = {"forward-term": search_terms("seizure")[0].key}
    page = press(medical, cast.report(), None, step="forward", **TYPED, **term)
    assert cast.case.stage == "safety_review"
    assert "Ask the site: Question" in page.text and "Send the query" not in page.text
    assert shown(page, "query-text") == {"query-text": "Which side?"}


def test_text_is_kept_when_someone_else_moved_the_case_on(cast, medical):
    case = cast.report()
    opened = medical.get(case.address)
    cast.take("forward")
    page = press(medical, case, opened, step="query", **TYPED)
    assert "changed or moved on" in page.text and shown(page, *TYPED) == TYPED


def test_an_untouched_draft_does_not_hold_the_user_on_the_case(cast, medical):
    case = cast.report()
    [draft] = inputs_of(medical.get(case.address))["forward-narrative"]
    as_a_browser_sends_it = {"forward-narrative": draft.replace("\n", "\r\n"), "query-text": "Which side?"}
    assert press(medical, case, None, step="query", **as_a_browser_sends_it).url == "/safety/"


def test_radio_buttons_are_kept_even_for_no(cast, browse):
    answers = {"rule-serious": "1", "rule-related": "0"}
    page = press(browse("safety_monitor"), cast.reach("safety_review"), None, step="ask", **answers)
    assert shown(page, *answers) == answers and "rule-unexpected" not in inputs_of(page)


class SignedQueryForm(QueryForm):
    passphrase = forms.CharField(widget=forms.PasswordInput(render_value=True))
    one_time_password = forms.CharField()


@pytest.mark.parametrize("button", [{"step": "query"}, {"step": "forward"}, {"find": "forward"}])
def test_a_password_is_never_shown_again(button, cast, medical, monkeypatch):
    monkeypatch.setitem(FORMS, "query", SignedQueryForm)
    secrets = {"query-passphrase": "hush-hush", "query-one_time_password": "hush-code"}
    ready = {"forward-narrative": "A seizure.", "forward-term": search_terms("seizure")[0].key}
    page = press(medical, cast.report(), None, **secrets, **ready, **button, **{"query-text": "x" * 10_001})
    assert "x" * 10_001 in page.text and "hush-" not in page.text


def test_a_steps_password_is_not_carried_through_signing_in():
    request = RequestFactory().post("/", {"sign-password": "hush", "sign-text": "Agreed"})
    assert posted_fields(request) == [("sign-text", "Agreed")]
