"""Skip rules in words: for the shipped studies, for each kind of expression, and by reading them back."""

import operator
import random
import re
from datetime import UTC, datetime
from decimal import Decimal
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pytest

import hobit
from crfs.definitions.folder import read_folder
from crfs.definitions.schema import Form
from crfs.definitions.values import expression_value
from crfs.display.skip_rules import skip_rule
from crfs.display.skip_rules.questions import Questions
from crfs.expressions import parse, truth
from crfs.expressions.functions import FUNCTIONS
from hobit.trial.study import load_study

STUDIES = Path(hobit.__file__).parent / "studies"
STUDY = load_study(STUDIES / "hobit")
COLORS = ["1, Red", "2, Green", "3, Blue", "4, Gray", "5, Pink"]
FOODS = ["a, Apple", "b, Bread", "none, Nothing"]
# It takes the name of a shipped form, so that it has that form's visits.
FORM = Form(
    name="nutrition",
    title="Example",
    version=1,
    groups=[{"name": "rows", "label": "Rows"}],
    fields=[
        {"name": "fed", "label": "Fed?", "type": "yesno"},
        {"name": "color", "label": "Color", "type": "choice", "choices": COLORS, "missing": ["unknown"]},
        {"name": "foods", "label": "Foods", "type": "choices", "choices": FOODS, "exclusive": ["none"]},
        {"name": "weight", "label": "Weight", "type": "integer", "unit": "kg", "missing": ["unknown"]},
        {"name": "full", "label": "Full", "type": "calculated", "calculation": "[fed] and not [foods(none)]"},
        {"name": "double", "label": "Double", "type": "calculated", "calculation": "2 * [weight]"},
        {"name": "seen", "label": "Seen", "type": "datetime"},
        {"name": "born", "label": "Born", "type": "partial_date"},
        {"name": "dose", "label": "Dose", "type": "integer", "group": "rows"},
    ],
)
OTHER = Form(
    name="other", title="Intake", version=1, fields=[{"name": "hurt", "label": "Hurt?", "type": "yesno"}]
)
QUESTIONS = Questions(STUDY, FORM, [OTHER])


@pytest.mark.parametrize("folder", sorted(STUDIES.glob("**/study.toml")), ids=lambda path: path.parent.name)
def test_every_shipped_rule_is_in_plain_words(folder):
    study_folder = read_folder(folder.parent)
    forms = list(study_folder.forms.values())
    rules = []
    for form in forms:
        for part in (*form.fields, *form.groups):
            if part.show_if:
                group = getattr(part, "group", None)
                rules.append(skip_rule(part.show_if, Questions(study_folder.study, form, forms, group)))

    assert rules
    for rule in rules:
        assert rule.text.startswith("Answer only if ")
        without_labels = re.sub("“[^”]*”", "", " ".join((rule.text, *rule.items)))
        assert not re.search(r"[][<>=_']|\bnot Q|\bcalculated\b", without_labels), rule


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("not [fed]", "Q1 is “No”"),
        ("[fed] <> 1", "Q1 is “No”"),
        ("[fed] <> 1 or [fed] = ''", "Q1 is “No” or blank"),
        ("[fed] <> ''", "Q1 is answered"),
        ("[color] >= 4", "Q2 is “Gray” or “Pink”"),
        ("[color] != '1'", "Q2 has an answer other than “Red” or “Unknown”"),
        ("'' = [color]", "Q2 is “Unknown” or blank"),
        ("[foods(a)] = 1 or [fed]", "Q3 has “Apple” checked or Q1 is “Yes”"),
        ("[foods(a)] = 0", "Q3 has a box checked, but not “Apple”"),
        ("not [foods(none)]", "Q3 has an answer other than “Nothing”"),
        ("[full]", "Q1 is “Yes” and Q3 has an answer other than “Nothing”"),
        ("not (70 < [weight])", "Q4 is at most 70 kg"),
        ("[weight]", "Q4 has a value other than 0 kg"),
        ("[double] > -1", "the calculated “Double” is more than -1"),
        ("([weight] + 1) / 2 >= 3", "(Q4 plus 1) divided by 2 is at least 3"),
        ("[born] <> ''", "Q6 has a full date"),
        ("[seen] < [randomized_at]", "Q5 is before the time of randomization"),
        (
            "datediff([seen], 'now', 'h', true) > 6",
            "the number of hours from Q5 to the present time is more than 6",
        ),
        ("[seen] >= dateadd([born], 16, 'y')", "Q5 is no earlier than the time 16 years after Q6"),
        ("max([dose]) > 2", "the highest of all entries of Q7 is more than 2"),
        ("[dose] <> ''", "Q7 is answered in at least one entry"),
        ("[hurt]", "“Hurt?” on the form “Intake” is “Yes”"),
        ("[baseline][hurt] = 0", "“Hurt?” on the form “Intake” for “Baseline” is “No”"),
        ("[visit_name] <> 'day1'", "this visit is not “Day 1”"),
    ],
)
def test_each_kind_of_expression_has_its_words(source, words):
    assert skip_rule(source, QUESTIONS).text == f"Answer only if {words}."


def test_a_mix_of_and_and_or_is_a_list():
    rule = skip_rule("([fed] or [weight] > 1) and not ([color] > 2 or [foods(none)])", QUESTIONS)

    assert rule.text == "Answer only if all of these are true:"
    assert rule.items == (
        "Q1 is “Yes” or Q4 is more than 1 kg",
        "Q2 is “Red” or “Green”",
        "Q3 has an answer other than “Nothing”",
    )


def test_a_rule_that_always_or_never_holds_says_so():
    assert skip_rule("[fed] = '' or [fed] >= 0", QUESTIONS) is None
    assert skip_rule("[fed] and not [fed]", QUESTIONS).text.startswith("Do not answer")


@pytest.mark.parametrize(
    ("source", "inputs"),
    [
        ("[fed] and round([weight]) = 2", "Q1 and Q4"),
        ("[color] > [weight]", "Q2 and Q4"),
        ("[gone]", "another form"),
    ],
)
def test_a_rule_with_no_plain_words_asks_for_the_answer_anyway(source, inputs):
    assert skip_rule(source, QUESTIONS).text.startswith(
        f"Answer if you can. The online form works out from {inputs} "
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_function_is_printed_as_it_is_written(name):
    count = (FUNCTIONS[name].counts or (2,))[0]

    rule = skip_rule(f"{name}({', '.join(['[weight]'] * count)}) > 1", QUESTIONS)

    assert rule.text.startswith("Answer ")
    assert not re.search(r"[][<>=_(]", rule.text)


# A person's reading of the words, which knows only what is marked on the paper. A blank is an empty set.
MARKS = {
    "Q1": [set(), {"Yes"}, {"No"}],
    "Q2": [set(), {"Unknown"}, {"Red"}, {"Green"}, {"Blue"}, {"Gray"}, {"Pink"}],
    "Q3": [set(), {"Apple"}, {"Bread"}, {"Apple", "Bread"}, {"Nothing"}],
    "Q4": [set(), {"Unknown"}, {0}, {1}, {2}],
}
FIELDS = {"fed": "Q1", "color": "Q2", "foods": "Q3", "weight": "Q4"}
RELATIONS = {
    "is": operator.eq,
    "has a value other than": operator.ne,
    "is less than": operator.lt,
    "is at most": operator.le,
    "is more than": operator.gt,
    "is at least": operator.ge,
}


def read_statement(statement, paper):
    question, words = statement.split(" ", 1)
    marks = paper[question]
    labels = set(re.findall("“(.*?)”", words))
    if compared := re.fullmatch(r"(.*) (\d) kg", words):
        return any(RELATIONS[compared[1]](mark, int(compared[2])) for mark in marks - {"Unknown"})
    match re.sub("“.*?”((, | or )“.*?”)*", "X", words):
        case "is X" | "has X checked":
            return bool(marks & labels)
        case "is blank" | "is X or blank" | "has X checked or is blank":
            return not marks or bool(marks & labels)
        case "is answered" | "has an answer other than X" | "has a box checked, but not X":
            return bool(marks) and not marks & labels
        case "is blank or has an answer other than X" | "does not have X checked":
            return not marks & labels
    raise AssertionError(f"Cannot read: {statement}")


def read_sentence(sentence, paper):
    """Read the innermost parentheses first. One level must not mix "and" with "or"."""
    while inner := re.search(r"\(([^()]*)\)", sentence):
        sentence = sentence.replace(inner[0], str(read_sentence(inner[1], paper)))
    pieces = re.split(r" (and|or) (?=Q\d|True|False)", sentence)
    conjunctions = set(pieces[1::2])
    assert len(conjunctions) < 2
    truths = [piece == "True" or (piece != "False" and read_statement(piece, paper)) for piece in pieces[::2]]
    return any(truths) if "or" in conjunctions else all(truths)


def a_person_answers(rule, paper):
    if rule is None:
        return True
    if rule.text.startswith("Do not answer"):
        return False
    if not rule.items:
        return read_sentence(rule.text.removeprefix("Answer only if ").removesuffix("."), paper)
    truths = [read_sentence(item, paper) for item in rule.items]
    return all(truths) if "all of these" in rule.text else any(truths)


def scope_of(paper):
    def value(reference):
        field = FORM.by_name[reference.field]
        if field.calculation:
            return parse(field.calculation).evaluate(scope)
        marks = paper[FIELDS[field.name]]
        if marks == {"Unknown"}:
            return expression_value(field, {"missing": "unknown"})
        if not marks:
            return None
        if field.type == "integer":
            return Decimal(*marks)
        codes = [field.codes[mark.casefold()] for mark in marks]
        return expression_value(field, codes if reference.code else codes[0], reference.code)

    scope = SimpleNamespace(now=datetime.now(UTC), zone=UTC, value=value)
    return scope


def random_expression(rng, depth):
    if depth and rng.random() < 0.2:
        return f"not ({random_expression(rng, depth - 1)})"
    if depth and rng.random() < 0.8:
        parts = [f"({random_expression(rng, depth - 1)})" for _ in range(rng.choice((2, 2, 3)))]
        return rng.choice((" and ", " or ")).join(parts)
    reference = rng.choice(["[fed]", "[color]", "[foods(a)]", "[foods(none)]", "[weight]"])
    symbol = rng.choice(["=", "<>", "!=", "<", "<=", ">", ">="])
    number = rng.randrange(3)
    return rng.choice(
        [
            reference,
            f"{reference} {symbol} {number}",
            f"{number} {symbol} {reference}",
            f"{reference} = ''",
            f"{reference} <> ''",
        ]
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_person_who_follows_the_words_answers_exactly_when_the_form_would_ask(seed):
    rng = random.Random(seed)
    papers = [dict(zip(MARKS, marks, strict=True)) for marks in product(*MARKS.values())]
    sources = ["[full]", "not [full] or [color] = 1", *(random_expression(rng, 3) for _ in range(60))]

    for source in sources:
        rule = skip_rule(source, QUESTIONS)
        for paper in rng.sample(papers, 40):
            is_asked = truth(parse(source).evaluate(scope_of(paper))) is True
            assert a_person_answers(rule, paper) == is_asked, (source, rule, paper)
