"""Builds the XML elements of an ODM file."""

import re
from typing import Any

from lxml import etree

NAMESPACE = "http://www.cdisc.org/ns/odm/v1.3"
VERSION_OID = "MDV.1"
# The event and form that hold what is known of a subject outside any form.
SUBJECT_OID = "_subjects"

Element = Any
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def node(tag: str, *children: Element | str | None, **attributes: object) -> Element:
    """Returns an element. A child may be its text, and a child or attribute that is None is left out.

    It has no namespace of its own: it is written inside the root, whose default it takes.
    """
    given = {name: _xml_text(value) for name, value in attributes.items() if value is not None}
    element = etree.Element(tag, given)
    for child in children:
        if isinstance(child, str):
            element.text = _xml_text(child)
        elif child is not None:
            element.append(child)
    return element


def translated(tag: str, text: str) -> Element:
    inner = node("TranslatedText", text)
    inner.set("{http://www.w3.org/XML/1998/namespace}lang", "en")
    return node(tag, inner)


def _xml_text(value: object) -> str:
    """Writes a boolean as ODM does, and replaces the characters that XML forbids."""
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return _NOT_XML.sub("\ufffd", str(value))
