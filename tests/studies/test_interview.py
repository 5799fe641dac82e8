"""The GOS-E interview against the standard one, and against the forms of release 0.1.0."""

from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crfs.definitions.schema import Form
from crfs.entry.review import CLEAR_HIDDEN, review
from hobit.trial.study.files import load_file
from tests.monitoring.rules.casebooks import casebook, catalog

RELEASED = Path(__file__).with_name("release_0_1_0")
VISITS = {"gose": "month3", "discharge_gose": "discharge"}
# The category that each answer indicates (Wilson 1998). Areas with no question on extent have "".
INDICATED = {
    "home": {"constant": 3, "daily": 4},
    "shopping": {"": 4},
    "travel": {"": 4},
    "work": {"unable": 5, "reduced": 6},
    "social": {"unable": 5, "much_less": 6, "bit_less": 7},
    "relationships": {"constant": 5, "weekly": 6, "occasional": 7},
    "other": {"": 7},
}
NO_LIMITATIONS = dict.fromkeys(INDICATED, "0")
both_forms = pytest.mark.parametrize("name", VISITS)


def interview(form, answers):
    """Reviews a conscious subject's interview. The keys of `answers` lack the form's prefix."""
    book = casebook(hours=24 * 110)
    # Inside the window of month 3, which has closed since, so that "nobody reached" is not queried.
    held_on = book.subject.day_zero + timedelta(91)
    opening = {"date": str(held_on), "respondent": "both", "alive": "1", "conscious": "1"}
    typed = {f"{form.name}_{key}": value for key, value in (opening | answers).items()}
    return review(book, VISITS[form.name], form, typed | {CLEAR_HIDDEN: "1"})


def complete_paths(form, answers):
    """Every way to answer just what the form demands."""
    unanswered = interview(form, answers).unanswered
    if not unanswered:
        yield answers
        return
    question = unanswered[0].field
    for code in question.options:
        yield from complete_paths(form, answers | {question.name.removeprefix(f"{form.name}_"): code})


@st.composite
def full_interviews(draw):
    """Answers to every section, with the lowest category that they indicate."""
    answers = dict(NO_LIMITATIONS)
    lowest = 8
    for area, categories in INDICATED.items():
        if not draw(st.booleans()):
            continue
        extent = draw(st.sampled_from(list(categories)))
        is_new = draw(st.booleans())
        answers |= {area: "1", f"{area}_extent": extent, f"{area}_before": "0" if is_new else "1"}
        if is_new:
            lowest = min(lowest, categories[extent])
    return answers, lowest


@both_forms
def test_the_questions_are_numbered_in_the_standard_order(name):
    numbered = [field for field in catalog().current(name).fields if field.label[0].isdigit()]
    assert [f"{field.label.split('.')[0]}:{field.name.removeprefix(f'{name}_')}" for field in numbered] == [
        "1:conscious", "2a:home", "2b:home_extent", "2c:home_before", "3a:shopping", "3b:shopping_before",
        "4a:travel", "4b:travel_before", "5a:work", "5b:work_extent", "5c:work_before",
        "6a:social", "6b:social_extent", "6c:social_before",
        "7a:relationships", "7b:relationships_extent", "7c:relationships_before", "8a:other", "8b:other_before",
    ]  # fmt: skip
    assert not {"Yes", "No"} & {label for field in numbered for label in field.options.values()}


@both_forms
@pytest.mark.long
def test_every_path_through_the_released_form_is_still_accepted_and_scores_the_same(name):
    released = load_file(RELEASED, f"{name}.toml", Form)
    endings = [{"conscious": "0"}, {"respondent": "unreached"}]
    categories = set()
    for answers in [*endings, *complete_paths(released, {})]:
        then = interview(released, answers)
        now = interview(catalog().current(name), answers)
        assert then.obstacles(submitting=True) == now.obstacles(submitting=True) == {}, answers
        assert now.values == then.values
        assert now.sheet.value(name) == then.sheet.value(name), answers
        categories.add(now.sheet.value(name))
    assert categories == {None, *range(2, 9)}


@both_forms
@settings(max_examples=150, derandomize=True, deadline=None)
@given(full_interviews())
def test_every_section_is_asked_and_the_category_is_the_lowest_indicated(name, drawn):
    answers, lowest = drawn
    reviewed = interview(catalog().current(name), answers)
    assert reviewed.obstacles(submitting=True) == {}
    assert reviewed.stranded == []
    assert reviewed.sheet.value(name) == lowest


@both_forms
@settings(max_examples=150, derandomize=True, deadline=None)
@given(full_interviews(), st.data())
def test_an_interview_with_gaps_is_accepted_only_if_they_cannot_change_the_category(name, drawn, data):
    answers, lowest = drawn
    gaps = data.draw(st.sets(st.sampled_from(sorted(answers)), max_size=3))
    reviewed = interview(catalog().current(name), answers | dict.fromkeys(gaps, ""))
    assert reviewed.unanswered or reviewed.sheet.value(name) == lowest


@both_forms
@pytest.mark.parametrize(
    ("labels", "category"),
    [
        ({"conscious": "Unable"}, 2),
        ({"home": "Needs no help", "shopping": "Able", "travel": "Able", "work": "Able", "social": "Able"}, 8),
        ({"relationships": "Not disrupted", "other": "No other problem"}, 8),
        ({"home": "Needs help", "home_extent": "Cannot be left alone for 8 hours", "home_before": "Needed no help before"}, 3),
        ({"home": "Needs help", "home_extent": "Can be left alone for 8 hours", "home_before": "Needed no help before"}, 4),
        ({"home": "Needs help", "home_before": "Needed help before"}, 8),
        ({"shopping": "Unable", "shopping_before": "Able before"}, 4),
        ({"shopping": "Unable", "shopping_before": "Unable before"}, 8),
        ({"travel": "Unable", "travel_before": "Able before"}, 4),
        ({"work": "Unable", "work_extent": "unable", "work_before": "Outside work and study, or as limited as now"}, 8),
        ({"social": "Unable", "social_extent": "much_less", "social_before": "More than now"}, 6),
        ({"relationships": "Disrupted", "relationships_extent": "constant", "relationships_before": "New or worse since the injury"}, 5),
        ({"other": "Has other problems", "other_before": "As bad before"}, 8),
    ],
)  # fmt: skip
def test_each_answer_scores_as_it_reads(name, labels, category):
    assert interview(catalog().current(name), NO_LIMITATIONS | labels).sheet.value(name) == category


@pytest.mark.parametrize("word", ["Yes", "no", "true"])
def test_yes_or_no_is_refused_where_the_answers_have_their_own_labels(word):
    errors = interview(catalog().current("gose"), NO_LIMITATIONS | {"shopping": word}).errors
    assert errors == {"gose_shopping": f"'{word}' is not one of the options: Able, Unable."}
