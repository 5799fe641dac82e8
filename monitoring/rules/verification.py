"""Which of a record's data points a monitor must verify against source."""

from dataclasses import dataclass

from crfs.casebooks.casebook import Sheet
from crfs.definitions.values import data_keys
from crfs.expressions import truth
from monitoring.rules.definition import current_monitoring

FIRST_SUBJECT = "The site's first subject"


@dataclass(frozen=True)
class Required:
    keys: frozenset[str]
    why: str


def required_of(sheet: Sheet, *, is_first_subject: bool) -> Required | None:
    stored = data_keys(sheet.values)
    if is_first_subject:
        return Required(frozenset(stored), FIRST_SUBJECT) if stored else None
    keys: set[str] = set()
    reasons: dict[str, None] = {}
    for item in current_monitoring().verification.plan:
        if item.form != sheet.form.name or (item.when and not truth(sheet.evaluate(item.when))):
            continue
        if added := {key for key in stored - keys if not item.fields or _field_of(key) in item.fields}:
            keys |= added
            reasons[item.why] = None
    return Required(frozenset(keys), "; ".join(reasons)) if keys else None


def planned_forms() -> set[str]:
    return {item.form for item in current_monitoring().verification.plan}


def _field_of(key: str) -> str:
    return key.rpartition(".")[2]
