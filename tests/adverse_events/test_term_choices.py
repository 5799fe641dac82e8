from adverse_events.coding.actions import load_release
from adverse_events.coding.readers.content import Content, Entry
from adverse_events.coding.selectors import search_terms
from adverse_events.models import Case
from adverse_events.selectors.earlier_codings import earlier_codings
from adverse_events.views.terms import term_choices
from hobit.audit.actions import shell_user


def code(cast, reported, term):
    cast.reach("coding", ae_term=reported)
    return cast.take("code", term=search_terms(term)[0].key)


def remembered(reported):
    return [suggestion.term for suggestion in earlier_codings(reported)]


def load(version, *names):
    entries = [Entry(str(90 + len(name)), name, str(90 + len(name)), name, "Made up") for name in names]
    load_release(content=Content("MedDRA", version, entries), by=shell_user())


def test_the_case_page_suggests_terms_and_chooses_none(cast, browse):
    case = cast.report(ae_term="Tension pneumothorax during decompression")
    page = browse("medical_monitor").get(case.address).text
    assert f'value="{search_terms("pneumothorax")[0].key}">' in page
    assert "Matches “pneumothorax”." in page and " checked" not in page


def test_a_search_that_finds_something_is_left_as_it_is(database):
    assert term_choices("pneu", "")["terms"] == search_terms("pneu")


def test_a_search_does_not_offer_a_denied_term_as_if_sure(database):
    load("1.0", "Pneumothorax NOS")
    [term] = term_choices("no pneumothorax", "")["terms"]
    assert term.reason == "The words seem to rule this out."


def test_earlier_codings_come_first_with_their_count(cast, browse):
    code(cast, "Shaking spell", "delirium")
    code(cast, "Shaking spells", "seizure")
    code(cast, "shaking spell during transport", "seizure")
    page = browse("medical_monitor").get("/safety/terms/", {"step": "code", "q": "A severe shaking spell"})
    assert [term.term for term in page.context["terms"][:2]] == ["Seizure", "Delirium"]
    assert "coded so 2 times before" in page.text and "coded so 1 time before" in page.text
    assert " checked" not in page.text
    code(cast, "Fit", "delirium")
    assert [term.term for term in term_choices("fit", "")["terms"]] == ["Delirium", "Seizure"]


def test_other_words_are_not_taken_for_the_same(cast):
    code(cast, "Pneumothorax after surgery", "pneumothorax")
    code(cast, "Sodium 160", "hypernatremia")
    assert remembered("left pnuemothorax") == ["Pneumothorax"]
    for other in ("No pneumothorax", "Surgery after pneumothorax", "Pneumothorax after a fall", "Sodium 120"):
        assert remembered(other) == [], other


def test_a_withdrawn_or_reworded_event_is_not_remembered(cast):
    code(cast, "Shaking spell", "seizure")
    cast.take("withdraw")
    code(cast, "Shaking spell", "seizure")
    assert cast.amend(ae_term="Hiccups").coding["term"] == "Seizure"
    assert remembered("Shaking spell") == remembered("Hiccups") == []


def test_a_coding_is_remembered_as_the_version_in_use_has_it(cast):
    load("1.0", "Wobble", "Quivering")
    code(cast, "Unsteady", "wobble")
    code(cast, "Unsteady", "quivering")
    load("2.0", "Wobble")
    assert [(term.term, term.version) for term in earlier_codings("unsteady")] == [("Wobble", "2.0")]
    case = code(cast, "Shaking spell", "seizure")
    Case.objects.filter(pk=case.pk).update(coding=case.coding | {"key": "study:0:NEU01"})
    assert [term.key for term in earlier_codings("Shaking spell")] == [case.coding["key"]]
