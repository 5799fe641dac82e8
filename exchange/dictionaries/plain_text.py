"""Labels, hints and headings as plain text."""

import html
import re
from collections.abc import Container

from exchange.dictionaries.reading import Entry
from hobit.common.text import clean_text

_BLOCKS = "blockquote|br|center|dd|div|dl|dt|h[1-6]|hr|li|ol|p|pre|table|tbody|td|tfoot|th|thead|tr|ul"
_INLINE = (
    "a|abbr|audio|b|big|button|code|col|colgroup|del|em|embed|font|i|iframe|img|input|ins|label|mark|o:p|s|"
    "script|small|source|span|strike|strong|style|sub|sup|u|video"
)
# Known tags only: clinical text has `<` and `>` of its own, as in "pH <7 or >7.6".
_TAG = re.compile(rf"<(/?)({_BLOCKS}|{_INLINE})((?:[\s/][^<>]*)?)>", re.IGNORECASE)
_ADDRESS = re.compile(r"""href\s*=\s*["']?([^"'\s]+)""", re.IGNORECASE)
_ENTITY = re.compile(r"&#?\w{1,10};")
_PIPED = re.compile(r"[\[{]([\w-]+)(?:[:(][^\[\]{}]*)?[\]}]")
_SMART_VARIABLE = re.compile(
    "(arm|current|event|form|instrument|previous|project|record|survey|user)-[a-z-]+"
)
# Without these marks, 10<sup>9</sup> would read as 109.
_OPENINGS = {"sup": "^", "li": " • "}


def plain_text(entry: Entry, source: str, part: str, fields: Container[str]) -> str:
    """Returns a label or the like without its HTML, and notes what is lost. `part` names it in the notes."""
    if _TAG.search(source):
        entry.note(f"{part}: {source}", "HTML is reduced to its text: forms show no styles or pictures.")
    unescaped = _ENTITY.sub(lambda entity: html.unescape(entity[0]), _without_tags(source))
    text = " ".join(clean_text(unescaped).split())
    if any(name.casefold() in fields or _SMART_VARIABLE.fullmatch(name) for name in _PIPED.findall(text)):
        entry.note(f"{part}: {text}", "Shown as written: answers and fields cannot be piped into text.")
    if "\ufffd" in text:
        entry.note(f"{part}: {text}", "Retype this: it has characters that were damaged before the import.")
    return text


def _without_tags(source: str) -> str:
    """Removes the tags, and all of any script or style. A link's address follows its text in parentheses."""
    pieces = []
    position = 0
    address = ""
    in_code = False
    for tag in _TAG.finditer(source):
        closes = bool(tag[1])
        name = tag[2].lower()
        if not in_code:
            pieces.append(source[position : tag.start()])
        position = tag.end()
        if name in ("script", "style"):
            in_code = not closes
        elif name == "a" and closes:
            pieces.append(address)
            address = ""
        elif name == "a" and (link := _ADDRESS.search(tag[3])):
            address = f" ({link[1]})"
        elif not closes and name in _OPENINGS:
            pieces.append(_OPENINGS[name])
        elif re.fullmatch(_BLOCKS, name):
            pieces.append(" ")
    pieces.append(source[position:])
    return "".join(pieces)
