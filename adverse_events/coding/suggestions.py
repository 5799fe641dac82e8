"""Ranks terms by the words in which an event was reported. A person chooses among them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import NamedTuple

from django.db.models import BooleanField, FloatField
from django.db.models.expressions import RawSQL

from adverse_events.coding.models import Release, Term
from adverse_events.coding.reading import QUALIFIERS, Certainty, Word, is_ruled_out, read_words, stems_of
from adverse_events.coding.selectors import Coding, coding_of, releases_in_use, study_list_terms
from adverse_events.coding.vocabulary import Vocabulary, vocabulary_of

# The database picks this many terms by a rough score, and only they are scored in full.
CANDIDATES = 300
# A term is offered only if the report has this share of its words, by weight.
MIN_COVERAGE = 0.3
# Nor is it offered if it scores less than this share of the best score.
MIN_SHARE_OF_BEST = 0.1
# What a word is worth, against 1 for one that is plainly stated.
MISTYPED = 0.8
CIRCUMSTANCE = 0.5
DOUBTED = 0.6
QUALIFIER = 0.3
IN_ANOTHER_SYNONYM = 0.4
# What each pair of words adds if they are neighbors in both the report and the term.
PHRASE_BONUS = 0.25
# These count in full, but that something is high is no reason to offer all else that can be.
DIRECTIONS = ("high", "low")


@dataclass(frozen=True)
class Suggestion(Coding):
    """A term, with a sentence that says why it is offered."""

    reason: str

    @classmethod
    def of(cls, coding: Coding, reason: str) -> "Suggestion":
        return cls(**asdict(coding) | {"reason": reason})


class _Clue(NamedTuple):
    """A reported word, read as a stem that some term has."""

    word: Word
    position: int
    is_mistyped: bool
    # The stem's weight, and the share of it that this word is worth.
    weight: float
    worth: float


class _Wording(NamedTuple):
    """A term's name or one of its synonyms."""

    coding: Coding
    text: str
    plain_text: str
    # The name and all the synonyms together.
    all_plain_text: str


def suggest_terms(reported: str, limit: int = 8) -> list[Suggestion]:
    """Return the terms that best fit the reported words, the best first, and none that they rule out."""
    words = read_words(reported)
    releases = releases_in_use()
    vocabulary = vocabulary_of(releases)
    clues = _clues(words, vocabulary)
    if not clues or limit < 1:
        return []

    scored = []
    for wording in (*_study_wordings(), *_dictionary_wordings(clues, releases, vocabulary)):
        score = _score(wording, clues, vocabulary)
        if score and not is_ruled_out(wording.plain_text, words):
            scored.append((score, wording))
    # The sort is stable, so among equals the study's terms stay first.
    scored.sort(key=lambda pair: -round(pair[0], 6))

    # One suggestion for each preferred term, or its many wordings would crowd out the rest.
    suggestions: dict[tuple[str, str], Suggestion] = {}
    for score, wording in scored:
        if len(suggestions) == limit or score < MIN_SHARE_OF_BEST * scored[0][0]:
            break
        preferred = (wording.coding.dictionary, wording.coding.preferred_code)
        if preferred not in suggestions:
            suggestions[preferred] = Suggestion.of(wording.coding, _reason(wording, clues))
    return list(suggestions.values())


def _clues(words: tuple[Word, ...], vocabulary: Vocabulary) -> dict[str, _Clue]:
    """Return the best evidence for each stem. A denied word is no evidence."""
    clues: dict[str, _Clue] = {}
    for position, word in enumerate(words):
        if word.certainty is Certainty.DENIED:
            continue
        for stem in vocabulary.readings_of(word.stem):
            is_mistyped = stem != word.stem
            worth = MISTYPED if is_mistyped else 1.0
            if word.is_circumstance:
                worth *= CIRCUMSTANCE
            if word.certainty is Certainty.DOUBTED:
                worth *= DOUBTED
            if stem not in clues or worth > clues[stem].worth:
                clues[stem] = _Clue(word, position, is_mistyped, _weight(stem, vocabulary), worth)
    return clues


def _is_qualifier(stem: str) -> bool:
    return stem in QUALIFIERS or stem.isdigit() or len(stem) == 1


def _can_stand_alone(stem: str) -> bool:
    return not _is_qualifier(stem) and stem not in DIRECTIONS


def _weight(stem: str, vocabulary: Vocabulary) -> float:
    share = QUALIFIER if _is_qualifier(stem) else 1.0
    return share * vocabulary.rarity(stem)


def _study_wordings() -> Iterator[_Wording]:
    for term, coding in study_list_terms():
        all_plain_text = " ".join(term.plain_names)
        for text, plain_text in zip((term.name, *term.synonyms), term.plain_names, strict=True):
            yield _Wording(coding, text, plain_text, all_plain_text)


def _dictionary_wordings(
    clues: dict[str, _Clue], releases: list[Release], vocabulary: Vocabulary
) -> Iterator[_Wording]:
    """Yield the dictionaries' terms that have the most of the clues in the fewest words."""
    weights_and_queries: list[float | str] = []
    telling_queries = []
    for stem, clue in clues.items():
        if stem in vocabulary.spellings:
            any_spelling = " | ".join(sorted(vocabulary.spellings[stem]))
            weights_and_queries += [clue.weight * clue.worth, any_spelling]
            if _can_stand_alone(stem):
                telling_queries.append(any_spelling)
    if not telling_queries:
        return
    # Casts, not to_tsquery(), whose parser would cut the words again by rules of its own.
    has_a_clue = RawSQL("words @@ %s::tsquery", [" | ".join(telling_queries)], output_field=BooleanField())
    matched = " + ".join(["%s::float * (words @@ %s::tsquery)::int"] * (len(weights_and_queries) // 2))
    rough_score = RawSQL(
        f"power({matched}, 2) / length(words)", weights_and_queries, output_field=FloatField()
    )
    release_by_key = {release.pk: release for release in releases}
    terms = Term.objects.filter(has_a_clue, release__in=releases).defer("words")
    for term in terms.order_by(rough_score.desc(), "pk")[:CANDIDATES]:
        coding = coding_of(term, release_by_key[term.release_id])
        yield _Wording(coding, term.name, term.plain_name, term.plain_name)


def _score(wording: _Wording, clues: dict[str, _Clue], vocabulary: Vocabulary) -> float:
    """Score a wording by the weight of its reported words, cut sharply for those that were not reported."""
    stems = list(dict.fromkeys(stems_of(wording.plain_text)))
    matched = [stem for stem in stems if stem in clues]
    if not any(_can_stand_alone(stem) for stem in matched):
        return 0
    coverage = sum(clues[stem].weight for stem in matched) / sum(_weight(stem, vocabulary) for stem in stems)
    if coverage < MIN_COVERAGE:
        return 0
    evidence = sum(clues[stem].weight * clues[stem].worth for stem in matched)
    in_other_wordings = set(stems_of(wording.all_plain_text)) - set(stems)
    for stem in sorted(in_other_wordings & clues.keys()):
        evidence += IN_ANOTHER_SYNONYM * clues[stem].weight * clues[stem].worth
    neighbors = sum(
        clues[second].position - clues[first].position == 1 for first, second in pairwise(matched)
    )
    return evidence * coverage**2 * (1 + PHRASE_BONUS * neighbors)


def _reason(wording: _Wording, clues: dict[str, _Clue]) -> str:
    stems = set(stems_of(wording.plain_text))
    matched = sorted((clues[stem] for stem in stems & clues.keys()), key=lambda clue: clue.position)
    reported_words = " ".join(dict.fromkeys(clue.word.text for clue in matched))
    verb = "Matches" if stems <= clues.keys() else "Partly matches"
    reason = f"{verb} “{reported_words}”"
    if wording.text != wording.coding.term:
        reason += f" by its synonym “{wording.text}”"
    if any(clue.is_mistyped for clue in matched):
        reason += ", if that is a typo"
    if any(clue.word.certainty is Certainty.DOUBTED for clue in matched):
        reason += ", but the report is not sure of it"
    return f"{reason}."
