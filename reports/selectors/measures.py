"""Derive one value per subject for each measure of `reports.toml`."""

import math
from collections.abc import Callable
from decimal import Decimal
from statistics import fmean

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.catalog import Catalog
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import Field
from crfs.expressions import Reference, truth
from reports.clinical_rows import ARM_CLOSED, NO, REASON_AWAITED, YES, Shift
from reports.cut import Measure, Measured
from reports.definition import MeasureRule
from reports.selectors import course_measures

SUMMARIES: dict[str, Callable[[list[float]], float]] = {"mean": fmean, "lowest": min, "highest": max}
DOSE_UNIT = "OTU"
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
    if rule.field:
        field = field_of(catalog, rule.field)
        return Measure(rule.label or field.label, field.unit, rule.places, _options_of(rule, field))
    if rule.is_yes_or_no:
        return Measure(rule.label or name, "", rule.places, (YES, NO))
    unit = BURDEN_UNITS[rule.burden.partition("_")[2]] if rule.burden else DOSE_UNIT
    return Measure(rule.label or name, unit, rule.places, options=(), is_skewed=True)


def _options_of(rule: MeasureRule, field: Field) -> tuple[str, ...]:
    if rule.is_yes_or_no:
        return YES, NO
    if rule.shift_from:
        return tuple(shift.value for shift in Shift)
    options = list(rule.groups)
    if not options:
        options = [label for code, label in field.options.items() if code not in rule.leave_out]
    if _counts_every_ending(rule):
        options.append(ARM_CLOSED)
    if rule.full_course:
        options.append(REASON_AWAITED)
    return tuple(options)


def _counts_every_ending(rule: MeasureRule) -> bool:
    """Return whether the measure is of all the ends of treatment, and not of some chosen reasons."""
    return bool(rule.full_course) and rule.full_course not in rule.leave_out


def measure_value(casebook: Casebook, rule: MeasureRule, measure: Measure) -> Measured:
    """Return the subject's value of the measure, or None if it is not known."""
    if rule.no_if_alive and casebook.died_on is None:
        return (NO,)
    if rule.course in ("held", "held_twice"):
        return _yes_or_no(course_measures.met_a_hold(casebook, twice=rule.course == "held_twice"))
    if rule.when:
        return _yes_or_no(_ever_holds(_sheets(casebook, rule), rule))
    if rule.shift_from:
        return _shifts(casebook, rule)
    if rule.full_course:
        return _why_treatment_ended(casebook, rule)
    if measure.options and rule.yes_above is None:
        return _options_that_apply(_sheets(casebook, rule), rule, casebook.catalog)
    number = _number(casebook, rule)
    if number is None or rule.yes_above is None:
        return number
    return _yes_or_no(number > rule.yes_above)


def _yes_or_no(answer: bool | None) -> tuple[str] | None:
    if answer is None:
        return None
    return (YES if answer else NO,)


def _sheets(casebook: Casebook, rule: MeasureRule) -> list[Sheet]:
    """Return the sheets that have the rule's field, at its visit or else at every visit."""
    return [
        sheet
        for sheet in casebook.sheets_with(rule.field)
        if rule.visit in ("", sheet.visit) and rule.field in sheet.form.by_name
    ]


def _number(casebook: Casebook, rule: MeasureRule) -> float | None:
    if rule.burden:
        return course_measures.burden_of(casebook, rule.burden)
    if rule.course:
        return course_measures.dose_of(casebook)
    numbers = _numbers(_sheets(casebook, rule), rule.field)
    return SUMMARIES[rule.summary](numbers) if numbers else None


def _numbers(sheets: list[Sheet], name: str) -> list[float]:
    """Return the field's values on all the sheets and rows, in its main unit."""
    numbers = []
    for sheet in sheets:
        numbers += [float(value) for value in _cells(sheet, name) if isinstance(value, Decimal)]
    return numbers


def _ever_holds(sheets: list[Sheet], rule: MeasureRule) -> bool | None:
    """Return whether the condition holds on any sheet or row, or None if it can be judged on none."""
    answers = []
    for sheet in sheets:
        answers += [truth(sheet.evaluate(rule.when, cell)) for cell in cells_of(sheet, rule.field)]
    judged = [answer for answer in answers if answer is not None]
    return any(judged) if judged else None


def cells_of(sheet: Sheet, name: str) -> list[Cell]:
    """Return the field's cell in each row of its group, or its one cell if it is in no group."""
    field = sheet.form.by_name[name]
    if not field.group:
        return [Cell(field)]
    return [Cell(field, row) for row in sheet.rows(sheet.form.groups_by_name[field.group])]


def _shifts(casebook: Casebook, rule: MeasureRule) -> tuple[str, ...] | None:
    """Return the shifts that the subject had, or None without a value both at the first visit and later."""
    visits = [visit.name for visit in casebook.study.visits]
    later_visits = visits[visits.index(rule.shift_from) + 1 :]
    sheets = _sheets(casebook, rule)
    first = _numbers([sheet for sheet in sheets if sheet.visit == rule.shift_from], rule.field)
    later = _numbers([sheet for sheet in sheets if sheet.visit in later_visits], rule.field)
    if not first or not later:
        return None
    low = -math.inf if rule.low_below is None else rule.low_below
    high = math.inf if rule.high_above is None else rule.high_above
    baseline = first[0]
    happened = {
        Shift.ABNORMAL_AT_FIRST: not low <= baseline <= high,
        Shift.BECAME_LOW: min(later) < low <= baseline,
        Shift.BECAME_HIGH: baseline <= high < max(later),
    }
    return tuple(shift.value for shift in Shift if happened[shift])


def _why_treatment_ended(casebook: Casebook, rule: MeasureRule) -> tuple[str, ...] | None:
    """Return the reason, or None while treatment goes on and in an arm that has none."""
    ran_to_its_end = course_measures.ran_to_its_end(casebook)
    if ran_to_its_end is None:
        return None
    if ran_to_its_end:
        return _labels({rule.full_course: rule.full_course}, rule, casebook.catalog)
    if course_measures.was_ended_by_order(casebook):
        return (ARM_CLOSED,) if _counts_every_ending(rule) else ()
    reasons = _options_that_apply(_sheets(casebook, rule), rule, casebook.catalog)
    return (REASON_AWAITED,) if reasons is None else reasons


def _options_that_apply(sheets: list[Sheet], rule: MeasureRule, catalog: Catalog) -> tuple[str, ...] | None:
    chosen: dict[str, str] = {}
    for sheet in sheets:
        chosen.update(_chosen(sheet, rule.field))
    # A log that was submitted with no rows is a known "none". Any other blank is not known.
    if not chosen and not any(sheet.form.by_name[rule.field].group for sheet in sheets):
        return None
    return _labels(chosen, rule, catalog)


def _labels(chosen: dict[str, str], rule: MeasureRule, catalog: Catalog) -> tuple[str, ...]:
    """Return the measure's options that stand for the chosen codes."""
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
