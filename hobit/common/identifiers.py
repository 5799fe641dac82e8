"""Finds words in free text that look as if they identify a person.

It only guesses, so its findings are for a person to judge. Every repeat in a pattern has an upper
limit, so that the time taken grows in step with the length of the text.
"""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from enum import Enum

from hobit.common.given_names import AMBIGUOUS_NAMES, PLAIN_NAMES

# Longer than any text that can be saved.
MAX_SEARCHED_LENGTH = 50_000
MAX_QUOTED = 8
# A whole date this long ago is more likely a birth date than a date of care.
YEARS_OF_CARE = 10


class Kind(Enum):
    NAME = "a name"
    RECORD_NUMBER = "a record number"
    BIRTH_DATE = "a birth date"
    PHONE = "a phone number"
    EMAIL = "an email address"
    SOCIAL_SECURITY = "a social security number"


@dataclass(frozen=True)
class Suspect:
    """Some words of a text, and the kind of identifier that they look like."""

    kind: Kind
    words: str


# A kind, with the start and end of its words in the text.
_Span = tuple[Kind, int, int]

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY = r"(?:3[01]|[12]\d|0?[1-9])"
_YEAR = r"(?:19|20)\d\d"
_DAY_AND_MONTH = rf"(?:{_DAY}(?:st|nd|rd|th)?[ -]?(?:of )?{_MONTH}|{_MONTH} {_DAY}(?:st|nd|rd|th)?)"
# Each of these keeps a match from being a piece of a longer number or code.
_START = r"(?<![\w+])(?<!\w[-/.])"
_END = r"(?!\w|[-/.]\d)"
_WHOLE_DATE = (
    rf"{_START}(?:({_YEAR})[-/]\d\d?[-/]\d\d?|{_DAY}[-/.]{_DAY}[-/.]({_YEAR})|{_DAY}/{_DAY}/(\d\d)"
    rf"|{_DAY_AND_MONTH},?[ -]?({_YEAR})){_END}"
)
_ANY_DATE = rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|{_DAY_AND_MONTH}(?:,?[ -]?\d{{2,4}})?|\d{{6,8}}"
# What may stand between a cue, such as "MRN", and its value.
_THEN = r"(?:[ :#=.,(-]|number|no\b|is\b|was\b|on\b){0,6}"
_BIRTH_CUE = r"\b(?:d\.?o\.?b|born|birth ?da(?:te|y)|date of birth)"
_RECORD_CUE = (
    r"\b(?:mrn|mr ?#|medical record|(?:record|chart|hospital|patient|account) ?(?:#|no\b|number|id\b)|acct)"
)
_NOT_A_DATE = r"(?!\d{4}-\d\d-\d\d\b)"
_NOT_AN_AMOUNT = r"(?! ?(?:units?|i?u|cfu|copies|cells|mc?g|ml|per)\b| ?/)"

# The first group of each pattern holds the suspect words. Where two overlap, the earlier in this list wins.
_PATTERNS = [
    (kind, re.compile(pattern, re.IGNORECASE))
    for kind, pattern in [
        (Kind.EMAIL, r"(?<![\w.+-])([\w.+-]{1,64}@(?:[\w-]{1,63}\.){1,5}[a-z]{2,24})\b"),
        (Kind.SOCIAL_SECURITY, rf"\b(?:ssn|social security){_THEN}(\d{{3}}[ -]?\d\d[ -]?\d{{4}}|\d{{4}})\b"),
        (Kind.SOCIAL_SECURITY, rf"{_START}(\d{{3}}-\d\d-\d{{4}}){_END}"),
        (Kind.BIRTH_DATE, rf"{_BIRTH_CUE}{_THEN}({_ANY_DATE})\b"),
        (Kind.RECORD_NUMBER, rf"{_RECORD_CUE}{_THEN}{_NOT_A_DATE}([a-z]{{0,3}}\d[\d-]{{2,18}}\d)\b"),
        (Kind.PHONE, rf"{_START}((?:\+?1[ .-]?)?(?:\(\d{{3}}\) ?|\d{{3}}[.-])\d{{3}}[ .-]\d{{4}}){_END}"),
        (Kind.PHONE, r"(?<![\w+])(\+[1-9](?:[ -]?\d){9,13})\b"),
        (
            Kind.PHONE,
            rf"\b(?:(?:tele)?phone|tel|cell|mobile|fax){_THEN}{_NOT_A_DATE}(\d(?:[ .-]?\d){{6,12}})\b",
        ),
    ]
]
_DATES = re.compile(_WHOLE_DATE, re.IGNORECASE)
_LONG_NUMBER = re.compile(rf"{_START}[a-z]?\d{{7,12}}{_END}{_NOT_AN_AMOUNT}", re.IGNORECASE)
_NUMBERS_A_THING = re.compile(
    r"\b(?:lot|serial|s/n|model|batch|catalog|ref|reference|irb|pmid|platelets?|plt|count|load)\b",
    re.IGNORECASE,
)
# How far before a long number to look for a word that says what it is.
_CONTEXT_LENGTH = 24

_WORD = re.compile(r"\b[^\W\d_]{1,30}(?:['\u2019-][^\W\d_]{2,30}){0,2}\b")
_TITLES = frozenset(["Mr", "Mrs", "Ms", "Miss", "Mx", "Dr", "Prof", "mr", "mrs", "dr", "MRS"])
# A capitalized word after one of these is taken for a name.
_PEOPLE = """
    patient pt subject name named wife husband spouse partner son daughter mother father mom dad brother
    sister aunt uncle cousin niece nephew grandmother grandfather girlfriend boyfriend friend guardian nurse
    doctor
"""
_PERSON_CUES = frozenset(_PEOPLE.split())
# Capitalized words that often follow a cue or a given name, and are no part of a person's name.
_COMMON = """
    a and the he she his her they no not is was has had will at in on of to with per this
    monday tuesday wednesday thursday friday saturday sunday january february march april may june july august
    september october november december care safety status consent education practitioner manager advocate
    anesthetist hospital medical clinic center university health test sign scale score syndrome disease splint
    pouch bag collar catheter drain tube glasgow foley marshall gram spanish english hgb
"""
_NOT_NAMES = frozenset(_COMMON.split()) | _PERSON_CUES
_CREDENTIALS = frozenset(["RN", "MD", "NP", "RRT", "PharmD"])
_PLACE_PREFIXES = frozenset(["st", "saint", "san", "santa"])
_MAX_NAME_WORDS = 3


def find_identifiers(text: str, today: date) -> list[Suspect]:
    """Return what looks like an identifier in the text, in order and each once."""
    text = text[:MAX_SEARCHED_LENGTH]
    is_taken = bytearray(len(text))
    found = []
    for kind, start, end in (
        *_patterned(text),
        *_old_dates(text, today),
        *_long_numbers(text),
        *_names(text),
    ):
        if not any(is_taken[start:end]):
            is_taken[start:end] = b"\1" * (end - start)
            found.append((start, Suspect(kind, text[start:end])))
    found.sort(key=lambda placed: placed[0])
    return list(dict.fromkeys(suspect for _, suspect in found))


def describe(suspects: list[Suspect]) -> str:
    """Return a sentence that quotes the suspect words. It is for the screen, and must never be stored."""
    clauses = [f"'{suspect.words}' looks like {suspect.kind.value}" for suspect in suspects[:MAX_QUOTED]]
    if len(suspects) > MAX_QUOTED:
        clauses.append(f"and there are {len(suspects) - MAX_QUOTED} more")
    return "; ".join(clauses) + "."


def fingerprint(suspects: Iterable[Suspect]) -> str:
    """Return a short code for these words, which ties a confirmation to them and to no others."""
    words = sorted({suspect.words for suspect in suspects})
    return hashlib.sha256("\n".join(words).encode(errors="replace")).hexdigest()[:16]


def _patterned(text: str) -> Iterator[_Span]:
    for kind, pattern in _PATTERNS:
        for match in pattern.finditer(text):
            yield kind, match.start(1), match.end(1)


def _old_dates(text: str, today: date) -> Iterator[_Span]:
    for match in _DATES.finditer(text):
        year = int(next(group for group in match.groups() if group))
        if year < 100:
            year += 2000
            # A planned date may lie in the next year or two.
            if year > today.year + 2:
                year -= 100
        if year < today.year - YEARS_OF_CARE:
            yield Kind.BIRTH_DATE, match.start(), match.end()


def _long_numbers(text: str) -> Iterator[_Span]:
    for match in _LONG_NUMBER.finditer(text):
        context_start = max(match.start() - _CONTEXT_LENGTH, 0)
        if not _NUMBERS_A_THING.search(text, context_start, match.start()):
            yield Kind.RECORD_NUMBER, match.start(), match.end()


@dataclass(frozen=True)
class _Word:
    text: str
    # In lower case and without accents.
    plain: str
    # What stands between the previous word and this one.
    gap: str
    start: int
    end: int

    @property
    def could_be_name(self) -> bool:
        """Whether it is capitalized, and neither an abbreviation nor a common word."""
        return self.text[0].isupper() and not self.text.isupper() and self.plain not in _NOT_NAMES


def _words(text: str) -> list[_Word]:
    words = []
    previous_end = 0
    for match in _WORD.finditer(text):
        plain = unicodedata.normalize("NFKD", match[0].lower()).encode("ascii", "ignore").decode()
        words.append(_Word(match[0], plain, text[previous_end : match.start()], match.start(), match.end()))
        previous_end = match.end()
    return words


def _names(text: str) -> Iterator[_Span]:
    nothing = _Word(" ", "", "", 0, 0)
    words = [nothing, *_words(text), nothing]
    for position in range(1, len(words) - 1):
        word = words[position]
        if not _starts_a_name(words[position - 1], word, words[position + 1]):
            continue
        end = word.end
        for following in words[position + 1 : position + _MAX_NAME_WORDS]:
            if following.gap != " " or not following.could_be_name:
                break
            end = following.end
        yield Kind.NAME, word.start, end


def _starts_a_name(before: _Word, word: _Word, after: _Word) -> bool:
    if before.plain in _PLACE_PREFIXES:
        return False
    if word.plain in PLAIN_NAMES:
        # Short words in capitals are abbreviations, such as SAM and TIM.
        return not (word.text.isupper() and len(word.text) <= 3)
    if before.text in _TITLES and word.gap in (" ", ". ", "."):
        return word.text[0].isupper() and word.plain not in _NOT_NAMES
    if not word.could_be_name:
        return False
    if before.plain in _PERSON_CUES and word.gap in (" ", ", ", ": ", " ("):
        # As in "Patient Tolerated", where a verb is capitalized.
        return not word.plain.endswith(("ed", "ing", "drew"))
    if after.text in _CREDENTIALS and after.gap == ", ":
        return True
    return word.plain in AMBIGUOUS_NAMES and after.gap == " " and after.could_be_name
