"""Derive one value per subject for each measure of `reports.toml`."""

from datetime import timedelta
from decimal import Decimal
from statistics import fmean

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.catalog import Catalog
from crfs.definitions.schema import Field
from crfs.expressions import Reference
from hobit.clinical.burden import burden
from reports.cut import Measure, Measured
from reports.definition import MeasureRule
from treatment.course import course_of
from treatment.series import readings

YES = "Yes"
NO = "No"
# By the last word of a burden's name.
BURDEN_UNITS = {"area": "mmHg·h a day", "share": "%", "hours": "h", "covered": "h"}


def gose_at(casebook: Casebook, visit: str) -> int | None:
    gose = casebook.lookup(Reference(casebook.study.outcome.gose_field, visit))
    return int(gose) if isinstance(gose, Decimal) else None


def final_gose(casebook: Casebook) -> int | None:
    return gose_at(casebook, casebook.study.outcome.responses[-1].visit)


def field_of(catalog: Catalog, name: str) -> Field:
    """Return the field as the current version of its form defines it."""
    form = catalog.current(catalog.form_by_field[name])
    return form.by_name[name]


def describe_measure(name: str, rule: MeasureRule, catalog: Catalog) -> Measure:
    """Return the label, unit and options with which the reports show this measure."""
    if rule.burden:
        unit = BURDEN_UNITS[rule.burden.partition("_")[2]]
        return Measure(rule.label or name, unit, rule.places, options=(), is_skewed=True)
    field = field_of(catalog, rule.field)
    if rule.any_of:
        options = [YES, NO]
    elif rule.groups:
        options = list(rule.groups)
    else:
        options = [label for code, label in field.options.items() if code not in rule.leave_out]
    return Measure(rule.label or field.label, field.unit, rule.places, tuple(options))


def measure_value(casebook: Casebook, rule: MeasureRule, measure: Measure) -> Measured:
    """Return the subject's value of the measure, or None if it is not known."""
    if rule.burden:
        return _burden(casebook, rule.burden)
    sheets = [
        sheet
        for sheet in casebook.sheets_with(rule.field)
        if rule.visit in ("", sheet.visit) and rule.field in sheet.form.by_name
    ]
    if measure.options:
        return _options_that_apply(sheets, rule, casebook.catalog)
    return _mean(sheets, rule.field)


def _mean(sheets: list[Sheet], name: str) -> float | None:
    """Return the field's mean over all visits and rows."""
    numbers = []
    for sheet in sheets:
        numbers += [float(value) for value in _cells(sheet, name) if isinstance(value, Decimal)]
    return fmean(numbers) if numbers else None


def _options_that_apply(sheets: list[Sheet], rule: MeasureRule, catalog: Catalog) -> tuple[str, ...] | None:
    chosen: dict[str, str] = {}
    for sheet in sheets:
        chosen.update(_chosen(sheet, rule.field))
    # A log that was submitted with no rows is a known "none". Any other blank is not known.
    if not chosen and not any(sheet.form.by_name[rule.field].group for sheet in sheets):
        return None
    if rule.any_of:
        answer = YES if chosen.keys() & rule.any_of else NO
        return (answer,)
    if rule.groups:
        return tuple(label for label, codes in rule.groups.items() if chosen.keys() & codes)
    # Match by code, so that an option reworded in a later version is still counted with its earlier self.
    current = field_of(catalog, rule.field).options
    return tuple(current.get(code, label) for code, label in chosen.items() if code not in rule.leave_out)


def _cells(sheet: Sheet, name: str, code: str | None = None) -> tuple[object, ...]:
    """Return the field's value in each row of its group, or its one value if it is in no group."""
    value = sheet.value(name, code=code)
    return value if isinstance(value, tuple) else (value,)


def _chosen(sheet: Sheet, name: str) -> dict[str, str]:
    """Return the label of each option that is selected, by its code."""
    field = sheet.form.by_name[name]
    if field.type == "choices":
        return {code: label for code, label in field.options.items() if 1 in _cells(sheet, name, code)}
    codes = {_as_code(value) for value in _cells(sheet, name)}
    return {code: label for code, label in field.options.items() if code in codes}


def _as_code(value: object) -> object:
    """Turn a numeric code, which a form gives as a number, back into text."""
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    return value


def _burden(casebook: Casebook, kind: str) -> float | None:
    """Return the burden of high ICP or of brain hypoxia, or the hours that it is measured over.

    The area and the share are relative to the time monitored, so that longer monitoring does not look worse.
    """
    course = course_of(casebook)
    if course is None:
        return None
    rule = course.rule
    is_pressure = kind.startswith("icp")
    if is_pressure:
        series = readings(course, "icp")
        threshold = rule.icp_threshold
    else:
        series = readings(course, "pbto2")
        threshold = rule.hypoxia_threshold
    total = burden(series, threshold, above=is_pressure, longest_gap=timedelta(hours=rule.longest_gap_hours))
    if total is None:
        return None
    if kind.endswith("hours"):
        return total.hours_past
    if kind.endswith("covered"):
        return total.hours_covered
    if kind.endswith("area"):
        return 24 * total.area / total.hours_covered
    return 100 * total.hours_past / total.hours_covered
