"""Finds the field that a column's heading names: by its name, its label, or a label that it once had."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from unicodedata import normalize

from crfs.definitions.schema import Field, Form
from exchange.labels.versions import FormHistory
from hobit.tables.header import column_key

# After a field's name, these mark a column that holds its unit, its reason for being missing, or its time.
SUFFIXES = (":unit", ":missing", ":time")
_ENDS_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


class AmbiguousHeading(ValueError):
    """The heading is the label of different fields in different versions of the form."""


@dataclass(frozen=True)
class Heading:
    field: Field
    # "" for the value itself, one of SUFFIXES, or a dot and the code of a checkbox.
    suffix: str = ""
    # From a heading such as "Glucose (mg/dL)".
    unit: str = ""
    # The versions of the form in which the field has this label. Empty if the heading is the field's name.
    versions: tuple[Form, ...] = ()


def heading_key(text: str) -> str:
    """Returns the text in a form that ignores letter case, separators and full-width characters."""
    return column_key(normalize("NFKC", text))


def read_heading(column: str, history: FormHistory) -> Heading | None:
    """Returns what the column holds, or None if it is not a field of the form."""
    if heading := _match_name(column, history.fields.values()):
        return heading
    matches: list[tuple[Form, Heading]] = []
    if current := _match_label(column, history.fields.values()):
        matches.append((history.current, current))
    for version in history.former:
        former = _match_label(column, version.fields)
        if former is None or former.field.name not in history.fields:
            continue
        # Brackets that are part of a current label can look like a unit to an earlier version.
        if current and former.unit and unit_named(former.unit, former.field) not in former.field.units:
            continue
        matches.append((version, former))
    if not matches:
        return None

    names = {match.field.name for _, match in matches}
    if current is None:
        # Several fields may share the label now, which would be why none of them matched.
        names.update(field.name for field in _labeled(column, history.fields.values()))
    if len(names) > 1:
        raise AmbiguousHeading(
            f"'{column}' has been the label of {' and of '.join(sorted(names))}. "
            "Use the name of the field that you mean as the heading."
        )
    _, first_match = matches[0]
    versions = tuple(version for version, _ in matches)
    return Heading(history.fields[names.pop()], unit=first_match.unit, versions=versions)


def _match_name(column: str, fields: Collection[Field]) -> Heading | None:
    key = heading_key(column)
    for field in fields:
        suffixes = ["", *SUFFIXES]
        if field.type == "choices":
            suffixes += [f".{code}" for code in field.options]
        for suffix in suffixes:
            if column_key(field.name + suffix) == key:
                return Heading(field, suffix)
    return None


def _match_label(column: str, fields: Collection[Field]) -> Heading | None:
    """Returns the one field with this label. Brackets at the end are part of the label, or else a unit."""
    readings = [(column, "")]
    if with_unit := _ENDS_IN_BRACKETS.fullmatch(normalize("NFKC", column)):
        readings.append((with_unit[1], with_unit[2]))
    for text, unit in readings:
        for ignore_brackets in (False, True):
            labeled = _labeled(text, fields, ignore_brackets=ignore_brackets)
            if len(labeled) == 1:
                return Heading(labeled[0], unit=unit)
    return None


def _labeled(text: str, fields: Collection[Field], *, ignore_brackets: bool = False) -> list[Field]:
    """Returns the fields with this label or name. A name comes this far when a unit follows it."""
    key = heading_key(text)
    labeled = []
    for field in fields:
        label = field.label
        if ignore_brackets:
            label = _ENDS_IN_BRACKETS.sub(r"\1", label)
        if key in (heading_key(field.name), heading_key(label)):
            labeled.append(field)
    return labeled


def unit_named(text: str, field: Field) -> str:
    """Returns the field's own spelling of a unit, as `µmol/L` for `umol/l`. An unknown one is unchanged."""
    for unit in field.units:
        if _unit_key(unit) == _unit_key(text):
            return unit
    return text


def _unit_key(unit: str) -> str:
    """Makes `10^9/L` and `×10⁹/L` equal."""
    lower_case = normalize("NFKC", unit).casefold()
    return re.sub(r"^[x×]|[ ^*]", "", lower_case).replace("μ", "u")


def describe_units(field: Field) -> str:
    if not field.unit:
        return "It takes none."
    return f"It takes {' or '.join(field.units)}."
