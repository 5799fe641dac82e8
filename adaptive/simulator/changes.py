"""Reads the changes that one simulation makes to the study's numbers, and checks them as the study's own."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from adaptive.simulator.definition import Assumptions
from hobit.errors import Refused
from hobit.tables.errors import shorten
from hobit.trial.study import schema
from hobit.trial.study.files import InvalidStudy, unknown, validate
from hobit.trial.study.schema import Study

MAX_LENGTH = 500

# Each key that can be changed, with the path to its table in study.toml.
IN_STUDY: dict[str, tuple[str, ...]] = {
    "max_subjects": ("trial",),
    "accrual_per_week": ("trial",),
    "rule": ("outcome",),
    **dict.fromkeys(schema.Randomization.model_fields.keys() - {"covariates"}, ("randomization",)),
    **dict.fromkeys(schema.Design.model_fields.keys() - {"diagnostics", "emax"}, ("design",)),
    **dict.fromkeys(schema.Emax.model_fields, ("design", "emax")),
}
IN_EACH_ARM = ("burn_in", "dose")
IN_ASSUMPTIONS = ("early_agreement", "early_success", "sites")
KEYS = sorted([*IN_STUDY, *IN_EACH_ARM, *IN_ASSUMPTIONS])


def parse_changes(lines: Iterable[str]) -> dict[str, Any]:
    """Return the changes in lines of KEY=VALUE, by key.

    A value is a number, true, false, a word, or numbers with commas between them.
    """
    changes: dict[str, Any] = {}
    for typed in lines:
        line = typed.strip()
        if not line:
            continue
        key, equals, text = (part.strip() for part in line.partition("="))
        if not (key and equals and text) or len(line) > MAX_LENGTH:
            raise Refused(f"'{shorten(line)}' is not a change. Type one such as max_subjects=150.")
        key = key.lower()
        if key in (*IN_EACH_ARM, "early_agreement") or key.startswith("prior_after"):
            items = re.split(r"[,;\s]+", text.strip("[] "))
            changes[key] = [_value(item) for item in items]
        else:
            # The comma in 1,5 or 0,935 is a decimal mark. That in 1,000 is not.
            with_decimal_point = re.sub(r"^(\d+),(\d{1,2})$|^(0),(\d+)$", r"\1\3.\2\4", text)
            changes[key] = _value(with_decimal_point)
    return changes


def _value(text: str) -> Any:
    """Read a number or a truth value as TOML does. Anything else stays text, for the study's checks."""
    with_leading_zero = re.sub(r"^[.]", "0.", text.lower())
    try:
        value = tomllib.loads(f"value = {with_leading_zero}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.lower()
    return value if isinstance(value, int | float | str) else text


def apply_changes(
    study: Study, assumptions: Assumptions, changes: Mapping[str, Any]
) -> tuple[Study, Assumptions]:
    """Return copies of the study and the assumptions with the changes made, or refuse invalid ones."""
    content = study.model_dump()
    assumed = assumptions.model_dump()
    for key, value in changes.items():
        if key in IN_ASSUMPTIONS:
            assumed[key] = value
        elif key in IN_EACH_ARM:
            if not isinstance(value, list) or len(value) != len(study.arms):
                raise Refused(f"{key} needs one number for each of the {len(study.arms)} arms.")
            for arm, number in zip(content["arms"], value, strict=True):
                arm[key] = number
        elif key in IN_STUDY:
            section = content
            for name in IN_STUDY[key]:
                section[name] = section[name] or {}
                section = section[name]
            section[key] = value
        else:
            raise Refused(f"Cannot change that: {unknown('number', shorten(key), KEYS)}")
    try:
        return validate(content, "", Study), validate(assumed, "", Assumptions)
    except InvalidStudy as invalid:
        raise Refused(f"Cannot simulate that: {'; '.join(map(str, invalid.mistakes))}.") from None
