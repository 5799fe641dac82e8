"""Cleans and checks the free text of safety work, and makes its codes."""

import re

from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.actions import CODE_ALPHABET, random_code
from hobit.trial.study import current_study

MAX_TEXT_LENGTH = 10_000
CODE_LENGTH = 8


def new_code(prefix: str) -> str:
    """Return a random code, which says nothing of the subject, the site or how many came before."""
    return f"{prefix}-{random_code(CODE_LENGTH)}"


def checked_text(text: str, *, blank_message: str = "") -> str:
    """Return the text cleaned up. Blank text is refused with the message `blank_message`, if there is one."""
    text = clean_text(text)
    if blank_message and not text:
        raise Refused(blank_message)
    if len(text) > MAX_TEXT_LENGTH:
        raise Refused(f"Shorten the text to {MAX_TEXT_LENGTH:,} characters or fewer.")
    return text


def checked_blinded_text(text: str, *, blank_message: str = "") -> str:
    """Return text for blinded readers, cleaned up. It must not hold any subject's study ID."""
    prefix = re.escape(current_study().trial.id_prefix)
    if re.search(rf"{prefix}-[{CODE_ALPHABET}]{{6}}", text, re.IGNORECASE):
        raise Refused("Take the study ID out: this goes to people who must not know the subject.")
    return checked_text(text, blank_message=blank_message)
