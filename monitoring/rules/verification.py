"""Which of a record's data points a monitor must verify against source."""

from dataclasses import dataclass

from crfs.casebooks.casebook import Sheet
from crfs.definitions.values import data_keys
from crfs.expressions import truth
from monitoring.rules.definition import current_monitoring

FIRST_SUBJECT = "The site's first subject"


@dataclass(frozen=True)
class RequiredValues:
    """The keys of the values to verify on one record, and the plan's reasons."""

    keys: frozenset[str]
    why: str


def required_of(sheet: Sheet, *, is_first_subject: bool) -> RequiredValues | None:
    """Return what the plan requires of a record, or None. A site's first subject is verified in full."""
    stored = data_keys(sheet.values)
    if is_first_subject:
        return RequiredValues(frozenset(stored), FIRST_SUBJECT) if stored else None
    keys: set[str] = set()
    reasons = []
    for item in current_monitoring().verification.plan:
        if item.form != sheet.form.name:
            continue
        if item.when and not truth(sheet.evaluate(item.when)):
            continue
        added = stored - keys
        if item.fields:
            added = {key for key in added if _field_of(key) in item.fields}
        keys |= added
        if added and item.why not in reasons:
            reasons.append(item.why)
    if not keys:
        return None
    return RequiredValues(frozenset(keys), "; ".join(reasons))


def planned_forms() -> set[str]:
    return {item.form for item in current_monitoring().verification.plan}


def _field_of(key: str) -> str:
    """Return the field's name from a value's key, which is `field` or `group.row.field`."""
    return key.rpartition(".")[2]
