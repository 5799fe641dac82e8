"""The one way in which terms and typed text are cut into words, so that the two always agree."""

import re
import unicodedata

MAX_TEXT_LENGTH = 255
# PostgreSQL refuses a very long word, and no real one comes near this.
MAX_WORD_LENGTH = 60

# Unicode does not decompose these letters. Apostrophes go, so that "cushings" finds "Cushing's".
_PLAIN = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ı": "i", "'": "", "’": ""})
_WORD = re.compile(r"[^\W_]+")


def words(text: str) -> list[str]:
    """Letters and digits only, without case or accents."""
    text = text.strip()[:MAX_TEXT_LENGTH]
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(each for each in letters if unicodedata.category(each) not in ("Mn", "Cf"))
    return [word[:MAX_WORD_LENGTH] for word in _WORD.findall(text.casefold().translate(_PLAIN))]


def plain(text: str) -> str:
    return " ".join(words(text))
