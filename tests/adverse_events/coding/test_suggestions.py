from random import Random

import pytest

from adverse_events.coding.suggestions import suggest_terms


def names(text):
    return [suggestion.term for suggestion in suggest_terms(text)]


@pytest.mark.parametrize(
    ("reported", "term"),
    [
        ("Tension pneumothorax during decompression", "Pneumothorax"),
        ("The patient had bilateral pneumothoraces", "Pneumothorax"),
        ("pnuemothorax", "Pneumothorax"),
        ("Two siezures", "Seizure"),
        ("Hypotensive episodes", "Hypotension"),
        ("Thrombocytopaenia", "Thrombocytopenia"),
        ("GI haemorrhage", "Gastrointestinal bleeding"),
        ("Worsening intracranial hypertension", "Intracranial hypertension"),
        ("Seizure after hypoglycemia", "Seizure"),
        ("Hypoglycemia after seizure", "Hypoglycemia"),
        ("Pneumothorax, not resolved", "Pneumothorax"),
        ("Pneumothorax, no chest tube", "Pneumothorax"),
        ("Gram negative sepsis", "Sepsis"),
        ("No fever but pneumonia", "Pneumonia"),
        ("Possible pneumonia; fever", "Fever"),
        ("Fever, CT ruled out pneumonia", "Fever"),
        ("Pneumonia, fever absent", "Pneumonia"),
    ],
)
def test_the_reported_words_put_their_term_first(database, reported, term):
    assert names(reported)[0] == term


@pytest.mark.parametrize(
    "reported",
    [
        "no pneumothorax",
        "No evidence of a pneumothorax",
        "pneumothorax ruled out",
        "Pneumothorax was ruled out on CT",
        "Pneumothorax ruled out yesterday",
        "Pneumothorax ruled-out",
        "CT ruled out pneumothorax",
        "Pneumothorax (excluded)",
        "Pneumothorax: no",
        "Pneumothorax? Not seen",
        "Suspected pneumothorax, ruled out",
        "No effusion, edema or pneumothorax",
        "X-ray negative for pneumothorax",
        "Hypoxemia without pneumothorax",
        "no pnuemothorax",
    ],
)
def test_a_term_that_the_report_rules_out_is_not_offered(database, reported):
    assert "Pneumothorax" not in names(reported)


@pytest.mark.parametrize(
    "reported",
    ["?pneumothorax", "r/o pneumothorax", "Pneumothorax suspected", "Pneumothorax cannot be ruled out"],
)
def test_a_doubt_is_passed_on(database, reported):
    assert suggest_terms(reported)[0].reason == "Matches “pneumothorax”, but the report is not sure of it."


def test_each_suggestion_says_why(database):
    reasons = [suggest_terms(text)[0].reason for text in ("Left lung collapsed", "siezure", "Emphysema")]
    assert reasons == [
        "Matches “lung collapsed” by its synonym “collapsed lung”.",
        "Matches “siezure”, if that is a typo.",
        "Partly matches “emphysema” by its synonym “surgical emphysema”.",
    ]


def test_an_opposite_is_not_taken_for_a_typo(load, ctcae):
    load(ctcae((90000001, "Salts", "Hypermagnesemia")))
    assert (names("Hypomagnesemia"), names("Hypermagnesimia")) == ([], ["Hypermagnesemia"])


def test_a_side_or_a_direction_alone_suggests_nothing(database):
    assert names("Elevated lipase") == names("Acute left gout") == []


def test_rare_words_and_phrases_count_more(load, ctcae):
    common = [(90000010 + number, "Made up", f"Ache of zone{number}") for number in range(30)]
    terms = ["Ache", "Quiver", "Toe twitch", "Twitch toe"]
    load(ctcae(*common, *[(90000000 + number, "Made up", term) for number, term in enumerate(terms)]))
    assert names("ache and quiver")[:2] == ["Quiver", "Ache"]
    assert [names(f"odd {phrase}")[0] for phrase in ("toe twitch", "twitch toe")] == terms[2:]


def test_a_dictionary_is_used_once_loaded_and_gives_one_wording_of_each_preferred_term(load, meddra):
    assert names("Dry wheezing today") == []
    load(meddra())
    assert names("Dry wheezing today") == ['"Dry" wheeze']


def test_any_text_is_safe(load, meddra, django_assert_max_num_queries):
    load(meddra())
    for text in (
        "",
        "\0",
        "the of",
        "left",
        "no",
        "ruled out",
        ":* & !(",
        "\ud800",
        "x" * 100_000,
        "ﷺ" * 999,
    ):
        assert suggest_terms(text) == []
    pieces = ["no", "wheeze", "ruled out", ",", "(", "?", "or", "during", "é", "'", "%s", "\\", "1", "."]
    random = Random(1)
    for _ in range(50):
        with django_assert_max_num_queries(2):
            suggest_terms(" ".join(random.choices(pieces, k=12)))
