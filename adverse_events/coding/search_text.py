"""Normalizes terms and typed text in the same way, so that a search can compare them."""

import re
import unicodedata

MAX_TEXT_LENGTH = 255
# PostgreSQL refuses a very long word, and no real one comes near this.
MAX_WORD_LENGTH = 60

# Unicode does not decompose these letters. Apostrophes go, so that "cushings" finds "Cushing's".
_REPLACEMENTS = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ı": "i", "'": "", "’": ""}
)
_WORD = re.compile(r"[^\W_]+")


def normalize(text: str) -> str:
    """Return the text's words, one space apart: letters and digits only, without case or accents."""
    text = text.strip()[:MAX_TEXT_LENGTH]
    if not text.isascii():
        text = _without_accents(text)
    text = text.casefold().translate(_REPLACEMENTS)
    return " ".join([word[:MAX_WORD_LENGTH] for word in _WORD.findall(text)])


def _without_accents(text: str) -> str:
    # Decomposing makes each accent a character of its own, of category Mn. Cf is invisible formatting.
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in decomposed if unicodedata.category(letter) not in ("Mn", "Cf"))
