"""Deviations that someone entered on a form."""

from collections.abc import Iterator
from datetime import date

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.definitions.schema import Field
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.schema import ReportForm
from monitoring.rules.scope import cells_of


def reported_deviations(casebook: Casebook, reports: list[ReportForm]) -> Iterator[DetectedDeviation]:
    for report in reports:
        for sheet in casebook.sheets_with(report.kind_field):
            record = sheet.record
            if record is None:
                continue
            day = sheet.value(report.date_field)
            kind = sheet.value(report.kind_field)
            if not isinstance(day, date):
                day = casebook.subject.site.date_of(record.submitted_at or record.saved_at)
            options = sheet.form.by_name[report.kind_field].options if kind else {}
            yield DetectedDeviation(
                key=f"reported/{record.visit}/{record.form}/{record.instance}",
                kind=str(kind or "other"),
                label=options.get(str(kind), sheet.form.title),
                description=" ".join(details_of(sheet, report.detail_fields)),
                occurred_on=day,
                reveals_arm=sheet.form.reveals_arm,
                is_reported=True,
                visit=record.visit,
                form=record.form,
                instance=record.instance,
            )


def details_of(sheet: Sheet, names: list[str]) -> Iterator[str]:
    """Yield a sentence for each of the named fields that has an answer."""
    for name in names:
        for cell in cells_of(sheet, name):
            if text := sheet.text(cell):
                yield _sentence(cell.field, text)


def _sentence(field: Field, text: str) -> str:
    if field.type == "notes":
        return text
    if field.label.endswith("?"):
        return f"{field.label} {text}."
    return f"{field.label}: {text}."
