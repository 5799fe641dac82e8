"""Finds terms in the study's list and in the loaded dictionaries. They are the same for every user."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from django.db.models import BooleanField, Case, When
from django.db.models.expressions import RawSQL
from django.db.models.functions import Length

from adverse_events.coding.models import Release, Term
from adverse_events.coding.search_text import normalize
from adverse_events.coding.study_list import ListedTerm, current_list

# The key of a term in a published dictionary: "dictionary:version:code".
_DICTIONARY_KEY = re.compile(r"([A-Za-z]{1,20}):([0-9.]{1,20}):([0-9]{1,20})")


@dataclass(frozen=True)
class Coding:
    """A term that an event can be coded with. `key` identifies it in a form, across all dictionaries."""

    key: str
    dictionary: str
    version: str
    code: str
    term: str
    preferred_code: str
    preferred_term: str
    organ_class: str


class _Fit(IntEnum):
    """How well a term matches the search text. A lower value is a better match."""

    EXACT = 0
    EXACT_SYNONYM = 1
    START = 2
    WORDS = 3
    SYNONYM = 4


class _Match(NamedTuple):
    fit: _Fit
    coding: Coding


def search_terms(text: str, limit: int = 12) -> list[Coding]:
    """Return the terms in which each typed word begins a word.

    The best matches come first. Among equal matches the study's own terms come first, then the shortest.
    """
    typed = normalize(text)
    if not typed or limit < 1:
        return []
    matches = _study_list_matches(typed) + _dictionary_matches(typed, limit)
    # The sort is stable, so it keeps the order within each fit.
    matches.sort(key=lambda match: match.fit)
    return [match.coding for match in matches[:limit]]


def find_term(key: str) -> Coding | None:
    """Return the term with this key, if there is one.

    A key from a superseded release still works, as a form may have been open during the load.
    """
    for _, coding in study_list_terms():
        if coding.key == key:
            return coding
    parsed_key = _DICTIONARY_KEY.fullmatch(key)
    if parsed_key is None:
        return None
    dictionary, version, code = parsed_key.groups()
    terms = Term.objects.filter(release__dictionary=dictionary, release__version=version, code=code)
    term = terms.select_related("release").first()
    if term is None:
        return None
    return coding_of(term, term.release)


def current_terms(keys: Collection[str]) -> dict[str, Coding]:
    """Return, by its earlier key, each of these terms that the versions in use still have.

    A term keeps its code from one version to the next.
    """
    codes = {key.rpartition(":")[2] for key in keys}
    releases = {release.pk: release for release in releases_in_use()}
    codings = [coding for _, coding in study_list_terms()]
    for term in Term.objects.filter(release__in=list(releases), code__in=codes):
        codings.append(coding_of(term, releases[term.release_id]))
    current = {_without_version(coding.key): coding for coding in codings}
    return {key: current[_without_version(key)] for key in keys if _without_version(key) in current}


def _without_version(key: str) -> tuple[str, str]:
    return key.partition(":")[0], key.rpartition(":")[2]


def releases_in_use() -> list[Release]:
    """Return the highest version of each dictionary, in whatever order the versions were loaded."""
    lowest_first = sorted(Release.objects.all(), key=lambda release: release.number)
    highest_by_dictionary = {release.dictionary: release for release in lowest_first}
    return list(highest_by_dictionary.values())


def study_list_terms() -> Iterator[tuple[ListedTerm, Coding]]:
    """Yield each term of the study's list, with its coding."""
    study_list = current_list()
    if study_list is None:
        return
    for organ_class in study_list.organ_classes:
        for term in organ_class.terms:
            # The list has one level only, so each term is its own preferred term.
            coding = Coding(
                key=f"study:{study_list.version}:{term.code}",
                dictionary=study_list.name,
                version=study_list.version,
                code=term.code,
                term=term.name,
                preferred_code=term.code,
                preferred_term=term.name,
                organ_class=organ_class.name,
            )
            yield term, coding


def _study_list_matches(typed: str) -> list[_Match]:
    matches = []
    for term, coding in study_list_terms():
        fit = _listed_fit(term, typed)
        if fit is not None:
            matches.append(_Match(fit, coding))
    return sorted(matches, key=lambda match: (match.fit, len(match.coding.term), match.coding.term))


def _listed_fit(term: ListedTerm, typed: str) -> _Fit | None:
    name, *synonyms = term.plain_names
    if typed in (name, normalize(term.code)):
        return _Fit.EXACT
    if typed in synonyms:
        return _Fit.EXACT_SYNONYM
    if name.startswith(typed):
        return _Fit.START
    if _each_word_begins_a_word(typed, name):
        return _Fit.WORDS
    if _each_word_begins_a_word(typed, " ".join(term.plain_names)):
        return _Fit.SYNONYM
    return None


def _each_word_begins_a_word(typed: str, text: str) -> bool:
    return all(f" {word}" in f" {text}" for word in typed.split())


def _dictionary_matches(typed: str, limit: int) -> list[_Match]:
    """Search the published dictionaries, by code if the text is a number and otherwise by name."""
    releases = {release.pk: release for release in releases_in_use()}
    terms = Term.objects.filter(release__in=list(releases))
    if typed.isdigit():
        with_code = terms.filter(code=typed).order_by("release")
        if with_code:
            return [_Match(_Fit.EXACT, coding_of(term, releases[term.release_id])) for term in with_code]
    distinct_words = dict.fromkeys(typed.split())
    prefixes = " & ".join(f"{word}:*" for word in distinct_words)
    # A cast, not to_tsquery(), whose parser would cut the words again by rules of its own.
    has_every_prefix = RawSQL("words @@ %s::tsquery", [prefixes], output_field=BooleanField())
    fit = Case(
        When(plain_name=typed, then=_Fit.EXACT.value),
        When(plain_name__startswith=typed, then=_Fit.START.value),
        default=_Fit.WORDS.value,
    )
    best_first = (
        terms.filter(has_every_prefix)
        .annotate(fit=fit)
        .order_by("fit", Length("plain_name"), "plain_name", "pk")
    )
    return [_Match(_Fit(term.fit), coding_of(term, releases[term.release_id])) for term in best_first[:limit]]


def coding_of(term: Term, release: Release) -> Coding:
    return Coding(
        key=f"{release.dictionary}:{release.version}:{term.code}",
        dictionary=release.dictionary,
        version=release.version,
        code=term.code,
        term=term.name,
        preferred_code=term.preferred_code,
        preferred_term=term.preferred_name,
        organ_class=term.organ_class,
    )
