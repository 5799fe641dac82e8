"""Reads the words in which an event was reported: which of them matter, and which are denied or doubted."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from adverse_events.coding.search_text import MAX_TEXT_LENGTH, normalize
from adverse_events.coding.word_forms import stem_of

_GRAMMAR = "a an and are as at be been by for from had has have in into is it of on or the to was were with"
_ANY_EVENT = "patient pt subject his her episode episodes event events noted developed new onset nos"
FILLER = frozenset(f"{_GRAMMAR} {_ANY_EVENT}".split())
# These tell two terms apart, but alone they name no event.
_SIDE_AND_DEGREE = "left right l r bilateral side sided mild moderate severe small large acute chronic"
QUALIFIERS = frozenset(stem_of(word) for word in _SIDE_AND_DEGREE.split())

# A full stop after one letter ("E. coli") or inside a number ends nothing.
_SENTENCE_END = re.compile(r"[;\n]|(?<=\w\w)\.(?!\d)")
_CLAUSE_END = re.compile(r"[,:()\[\]–—]|\s-+\s")
_CIRCUMSTANCE = "during|after|following|while|whilst|requiring|needing|despite"
_CONNECTIVE = re.compile(rf"\b({_CIRCUMSTANCE}|but|however|with|due to|secondary to|because|causing)\b")

# Each kind of cue applies either to the words before it or to those after it. The first that fits is taken.
_EXCLUDED = "ruled out|excluded"
_CUE = re.compile(
    rf"\b(?:(?P<doubts_before>(?:not|cannot|cant) (?:yet |be |been )*(?:{_EXCLUDED})|to be (?:{_EXCLUDED}))"
    r"|(?P<doubts_after>(?:(?:not|cannot|cant) )?(?:rule out|exclude)|r o|possible|possibly|probable|likely"
    r"|suspicion|query|questionable|concern for|risk of|history of)"
    r"|(?P<denies_before>not (?:seen|found|present|confirmed|shown|detected)|none(?: seen| found)?$)"
    r"|(?P<denies_after>no|not|nor|neither|never|without|w o|denies|denied|negative for|absence of|free of)"
    rf"|(?P<denies_around>{_EXCLUDED}|unlikely|(?<!gram )negative$|absent$)"
    r"|(?P<doubts_around>suspected|presumed|unconfirmed))\b"
)


class Certainty(Enum):
    STATED = auto()
    DOUBTED = auto()
    DENIED = auto()


class Word(NamedTuple):
    text: str
    stem: str
    certainty: Certainty
    # It follows a word such as "during", so it is less likely to name the event.
    is_circumstance: bool


class _Clause(NamedTuple):
    text: str
    is_circumstance: bool
    # How certain its words are before its own cues are read.
    certainty: Certainty


@lru_cache(maxsize=8192)
def read_words(reported: str) -> tuple[Word, ...]:
    """Return the reported words in order, without filler words and cues such as "ruled out"."""
    words: list[Word] = []
    previous_start = 0
    for sentence in _SENTENCE_END.split(reported.strip()[:MAX_TEXT_LENGTH]):
        for clause in _clauses(sentence):
            start = len(words)
            _read_clause(clause, words, previous_start)
            if len(words) > start:
                previous_start = start
    return tuple(words)


def stems_of(plain_name: str) -> list[str]:
    """Return the stems of a normalized term, without its filler words."""
    return [stem_of(word) for word in plain_name.split() if word not in FILLER]


def is_ruled_out(plain_name: str, words: tuple[Word, ...]) -> bool:
    """Whether a term has a word that the report only denies. "Migraine without aura" may deny it too."""
    denied = {word.stem for word in words if word.certainty is Certainty.DENIED}
    denied -= {word.stem for word in words if word.certainty is not Certainty.DENIED}
    denied -= QUALIFIERS
    if denied.isdisjoint(stems_of(plain_name)):
        return False
    return any(word.stem in denied and word.certainty is Certainty.STATED for word in read_words(plain_name))


def _clauses(sentence: str) -> list[_Clause]:
    pieces = _CLAUSE_END.split(sentence)
    plain_pieces = [normalize(piece) for piece in pieces]
    listed = _rest_of_denied_list(plain_pieces)
    clauses = []
    for position, piece in enumerate(pieces):
        certainty = Certainty.DOUBTED if "?" in piece else Certainty.STATED
        first, *rest = _CONNECTIVE.split(plain_pieces[position])
        clauses.append(_Clause(first, False, Certainty.DENIED if position in listed else certainty))
        for connective, text in zip(rest[::2], rest[1::2], strict=True):
            clauses.append(_Clause(text, connective in _CIRCUMSTANCE.split("|"), certainty))
    return clauses


def _rest_of_denied_list(pieces: list[str]) -> range:
    """Return the positions that a denial reaches past its comma, as in "no fever, rash or cough"."""
    first = None
    for position, piece in enumerate(pieces):
        if any(cue.lastgroup == "denies_after" for cue in _CUE.finditer(piece)):
            first = position + 1
        elif first is not None and "or" in piece.split():
            return range(first, position + 1)
    return range(0)


def _read_clause(clause: _Clause, words: list[Word], previous_start: int) -> None:
    """Add a clause's words to `words`. The clause before it began at `previous_start`."""
    start = len(words)
    certainty = clause.certainty
    position = 0
    for cue in _CUE.finditer(clause.text):
        words += _words_of(clause.text[position : cue.start()], certainty, clause)
        position = cue.end()
        verb, _, direction = str(cue.lastgroup).partition("_")
        cued = Certainty.DENIED if verb == "denies" else Certainty.DOUBTED
        following = clause.text[position:].split()
        # "CT ruled out pneumothorax" has an object, and "pneumothorax ruled out on CT" has none.
        has_object = bool(following) and (following[0] in ("a", "an") or following[0] not in FILLER)
        is_last_word_of_label = not following and len(words) == start and verb == "denies"
        looks_ahead = direction == "after" or (direction == "around" and has_object)
        if looks_ahead and not is_last_word_of_label:
            # "No suspected pneumonia" is still a denial.
            certainty = certainty if certainty is Certainty.DENIED else cued
            if direction == "after" or len(words) == start:
                continue
        # A cue with nothing before it speaks of the previous clause: "pneumothorax (ruled out)".
        first = start if len(words) > start else previous_start
        words[first:] = [word._replace(certainty=cued) for word in words[first:]]
    words += _words_of(clause.text[position:], certainty, clause)


def _words_of(text: str, certainty: Certainty, clause: _Clause) -> list[Word]:
    meaningful = [word for word in text.split() if word not in FILLER]
    return [Word(word, stem_of(word), certainty, clause.is_circumstance) for word in meaningful]
