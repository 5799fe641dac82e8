"""One value a subject for each measure of `reports.toml`."""

from datetime import timedelta
from decimal import Decimal
from statistics import fmean

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.catalog import Catalog
from crfs.expressions import Reference
from hobit.clinical.burden import burden
from reports.cut import Measure, Measured
from reports.definition import MeasureRule
from treatment.course import course_of
from treatment.series import readings

YES, NO = "Yes", "No"


def gose_at(casebook: Casebook, visit: str) -> int | None:
    gose = casebook.lookup(Reference(casebook.study.outcome.gose_field, visit))
    return int(gose) if isinstance(gose, Decimal) else None


def final_gose(casebook: Casebook) -> int | None:
    return gose_at(casebook, casebook.study.outcome.responses[-1].visit)


def describe(name: str, rule: MeasureRule, catalog: Catalog) -> Measure:
    if rule.burden:
        is_area = rule.burden.endswith("area")
        return Measure(
            rule.label or name, "mmHg·h a day" if is_area else "%", rule.places, (), is_skewed=True
        )
    field = catalog.current(catalog.form_by_field[rule.field]).by_name[rule.field]
    kept = [label for code, label in field.options.items() if code not in rule.leave_out]
    options = (YES, NO) if rule.any_of else tuple(rule.groups or kept)
    return Measure(rule.label or field.label, field.unit, rule.places, options)


def measure(casebook: Casebook, rule: MeasureRule, described: Measure) -> Measured:
    """A number is the mean over visits and rows. A log that was submitted empty is a known "none"."""
    if rule.burden:
        return _burden(casebook, rule.burden)
    sheets = [
        sheet
        for sheet in casebook.sheets_with(rule.field)
        if rule.visit in ("", sheet.visit) and rule.field in sheet.form.by_name
    ]
    if not described.options:
        numbers = [
            float(each) for sheet in sheets for each in _cells(sheet, rule.field) if isinstance(each, Decimal)
        ]
        return fmean(numbers) if numbers else None
    chosen = {code: label for sheet in sheets for code, label in _chosen(sheet, rule.field).items()}
    if not chosen and not any(sheet.form.by_name[rule.field].group for sheet in sheets):
        return None
    if rule.any_of:
        return (YES if chosen.keys() & rule.any_of else NO,)
    if rule.groups:
        return tuple(label for label, codes in rule.groups.items() if chosen.keys() & codes)
    # By code, so that an option reworded in a later version is still counted with its earlier self.
    current = casebook.catalog.current(casebook.catalog.form_by_field[rule.field]).by_name[rule.field].options
    return tuple(current.get(code, label) for code, label in chosen.items() if code not in rule.leave_out)


def _cells(sheet: Sheet, name: str, code: str | None = None) -> tuple[object, ...]:
    value = sheet.value(name, code=code)
    return value if isinstance(value, tuple) else (value,)


def _chosen(sheet: Sheet, name: str) -> dict[str, str]:
    field = sheet.form.by_name[name]
    if field.type == "choices":
        return {code: label for code, label in field.options.items() if 1 in _cells(sheet, name, code)}
    codes = {f"{each.normalize():f}" if isinstance(each, Decimal) else each for each in _cells(sheet, name)}
    return {code: label for code, label in field.options.items() if code in codes}


def _burden(casebook: Casebook, kind: str) -> float | None:
    """For each day or hour monitored, so that a subject who was monitored for longer does not look worse."""
    if (course := course_of(casebook)) is None:
        return None
    rule, is_pressure = course.rule, kind.startswith("icp")
    found = burden(
        readings(course, "icp" if is_pressure else "pbto2"),
        rule.icp_threshold if is_pressure else rule.hypoxia_threshold,
        above=is_pressure,
        longest_gap=timedelta(hours=rule.longest_gap_hours),
    )
    if found is None:
        return None
    return (24 * found.area if kind.endswith("area") else 100 * found.hours_past) / found.hours_covered
