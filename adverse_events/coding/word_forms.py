"""Tells when two English words are forms of one word, or differ only by a slip of the keyboard."""

import re
from functools import lru_cache

MIN_STEM_LENGTH = 4
# A shorter word is too often one letter from another word.
MIN_LENGTH_FOR_ONE_TYPO = 5
MIN_LENGTH_FOR_TWO_TYPOS = 10
# Words that differ in these are opposites, however alike they look.
OPPOSED_PREFIXES = ("hypo", "hyper", "intra", "extra", "inter", "micro", "macro", "intub", "extub")

_US_SPELLINGS = [
    (re.compile(r"[ao]e(?=\w\w)"), "e"),
    (re.compile(r"(?<=\w{3})our"), "or"),
    (re.compile(r"(?<=\w{3})is(?=e|ation|ing)"), "iz"),
    (re.compile(r"(?<=\w[bt])re(?=s?$)"), "er"),
    (re.compile(r"^leuc"), "leuk"),
    (re.compile(r"sulph"), "sulf"),
]
# The first that fits is replaced.
_ENDINGS = {
    "aces": "ax",
    "ies": "",
    **dict.fromkeys(("ations", "ation", "ating", "ated", "ates", "ate", "ings", "ing", "ions", "ion"), ""),
    **dict.fromkeys(("isms", "ism", "ive", "age", "ages", "aged", "aging", "ias", "ia", "ic", "ed"), ""),
    "ss": "ss",
    **dict.fromkeys(("es", "is", "us", "as", "s", "a", "e", "i", "y"), ""),
}
# Each group is read as its first word.
_SAME_MEANING = [
    ("high", "raised", "elevated", "elevation", "increased", "rising"),
    ("low", "decreased", "reduced", "dropped"),
    ("bleed", "hemorrhage"),
    ("kidney", "renal"),
    ("liver", "hepatic"),
    ("lung", "pulmonary"),
    ("heart", "cardiac"),
    ("brain", "cerebral"),
    ("vein", "venous"),
    ("fever", "febrile"),
    ("fall", "fell"),
]


def _without_ending(word: str) -> str:
    if len(word) < MIN_STEM_LENGTH:
        return word
    for pattern, replacement in _US_SPELLINGS:
        word = pattern.sub(replacement, word)
    for ending, replacement in _ENDINGS.items():
        # Short words have plurals too, such as "fits" and "ears".
        shortest = MIN_STEM_LENGTH - 1 if ending == "s" else MIN_STEM_LENGTH
        if word.endswith(ending) and len(word) - len(ending) >= shortest:
            return word.removesuffix(ending) + replacement
    return word


_USUAL_STEM = {_without_ending(word): _without_ending(group[0]) for group in _SAME_MEANING for word in group}


@lru_cache(maxsize=8192)
def stem_of(word: str) -> str:
    """Return what a normalized word has in common with its other spellings, endings and equivalents."""
    stem = _without_ending(word)
    return _USUAL_STEM.get(stem, stem)


def is_typo_of(typed: str, known: str) -> bool:
    """Whether one stem could be the other, mistyped. The first letter must be right."""
    length = min(len(typed), len(known))
    allowed = 2 if length >= MIN_LENGTH_FOR_TWO_TYPOS else 1
    if length < MIN_LENGTH_FOR_ONE_TYPO or typed[0] != known[0] or abs(len(typed) - len(known)) > allowed:
        return False
    if not (typed.isalpha() and known.isalpha()):
        return False
    if len({_opposed_prefix(typed), _opposed_prefix(known)} - {""}) > 1:
        return False
    return _is_within(typed, known, edits=allowed)


def _opposed_prefix(stem: str) -> str:
    return next((prefix for prefix in OPPOSED_PREFIXES if stem.startswith(prefix)), "")


def _is_within(one: str, other: str, *, edits: int) -> bool:
    """Whether so many edits make the two equal. An edit changes, adds or drops a letter, or swaps two."""
    while one and other and one[0] == other[0]:
        one = one[1:]
        other = other[1:]
    if not one or not other:
        return len(one) + len(other) <= edits
    if edits == 0:
        return False
    remainders = [(one[1:], other[1:]), (one[1:], other), (one, other[1:])]
    if one[:2] == other[:2][::-1]:
        remainders.append((one[2:], other[2:]))
    return any(_is_within(rest, other_rest, edits=edits - 1) for rest, other_rest in remainders)
