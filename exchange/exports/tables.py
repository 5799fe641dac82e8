"""The records as flat tables: one for each form and one for each group, with all versions side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from adverse_events.models import Case, Stage
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import Form, Group
from crfs.models import Attestation, Record
from exchange.export_scope import Reach
from exchange.exports.columns import Cells, Column, as_text, cells_of, columns_of
from hobit.trial.models import Subject
from hobit.trial.study.schema import Study
from randomization.models import Assignment, ScreenFailure

# Names of fields and forms start with a letter, so none of these can clash with one.
SUBJECT_COLUMNS = [Column("_subject", "Study ID", "code"), Column("_site", "Site number", "integer")]
RECORD_COLUMNS = [
    *SUBJECT_COLUMNS,
    Column("_visit", "Visit", "code"),
    Column("_instance", "Record of a form that repeats", "integer"),
    Column("_version", "Version of the form", "integer"),
    Column("_status", "Draft or submitted", "code"),
]
ROW_COLUMNS = [
    Column("_row", "Row ID", "code"),
    Column("_row_label", "Row", "code"),
    Column("_row_at", "Hour of the row", "datetime"),
]
CHECK_AND_SIGNATURE_COLUMNS = [
    Column("_checks", "Failed checks, with their comments", "text"),
    Column("_signed_by", "Latest signer", "text"),
    Column("_signed_at", "Latest signing", "datetime"),
    Column("_signature_meaning", "Meaning of the signature", "code"),
    Column("_signature_holds", "1 if unchanged since signing", "integer"),
]


def arm_options(study: Study) -> tuple[tuple[str, str], ...]:
    return tuple((str(number), arm.name) for number, arm in enumerate(study.arms, start=1))


def _versions_of(scope: Reach, form: str) -> list[Form]:
    return [version for version in scope.catalog.versions.values() if version.name == form]


def _merged(earlier: Column, later: Column) -> Column:
    """Returns a column that holds the values of both versions, under the later one's label."""
    if earlier.kind != later.kind:
        return replace(later, kind="text", options=(), is_partial=False)
    options = dict(earlier.options) | dict(later.options)
    return replace(later, options=tuple(options.items()), is_partial=earlier.is_partial or later.is_partial)


def _subject_cells(subject: Subject) -> Cells:
    return {"_subject": subject.study_id, "_site": str(subject.site.number)}


@dataclass(frozen=True)
class FormTable:
    """A form's own fields, with a row for each record; or one of its groups, with a row for each of those."""

    scope: Reach
    form: str
    group: str | None

    @property
    def name(self) -> str:
        return f"{self.form}.{self.group}" if self.group else self.form

    @property
    def label(self) -> str:
        form = self.scope.catalog.current(self.form)
        if not self.group:
            return form.title
        # A group that only an earlier version has goes by its name.
        group = form.groups_by_name.get(self.group)
        return f"{form.title}: {group.label if group else self.group}"

    @cached_property
    def field_columns(self) -> list[Column]:
        """The columns of the fields of every version."""
        columns: dict[str, Column] = {}
        for version in _versions_of(self.scope, self.form):
            for field in version.fields:
                if field.group != self.group:
                    continue
                for column in columns_of(version, field):
                    earlier = columns.get(column.name, column)
                    columns[column.name] = _merged(earlier, column)
        return list(columns.values())

    @property
    def columns(self) -> list[Column]:
        if self.group:
            return RECORD_COLUMNS + ROW_COLUMNS + self.field_columns
        return RECORD_COLUMNS + CHECK_AND_SIGNATURE_COLUMNS + self.field_columns

    def rows(self, subjects: Sequence[Subject], casebooks: Sequence[Casebook]) -> Iterator[Cells]:
        signatures = {}
        if not self.group:
            signed = Attestation.objects.filter(
                kind=Attestation.Kind.SIGNED, subject__in=subjects, record__form=self.form
            )
            # A record's later signature replaces its earlier ones.
            signatures = {signature.record_id: signature for signature in signed}
        for casebook in casebooks:
            for sheet in self.sheets(casebook):
                yield from self._rows_of(sheet, signatures)

    def sheets(self, casebook: Casebook) -> Iterator[Sheet]:
        if self.scope.covers(self.form, casebook.subject.site):
            for visit in casebook.catalog.visits_of(self.form):
                yield from casebook.sheets(visit, self.form)

    def filled_rows(self, sheet: Sheet) -> Iterator[tuple[str | None, Cells]]:
        """Yields the ID and the field cells of each row that has a value. Outside a group, the ID is None."""
        fields = [field for field in sheet.form.fields if field.group == self.group]
        for row in self._row_ids(sheet):
            keys = [Cell(field, row).key for field in fields]
            if row is not None and not any(key in sheet.values for key in keys):
                continue
            cells: Cells = {}
            for field, key in zip(fields, keys, strict=True):
                value = sheet.value(field.name, row) if field.calculation else sheet.values.get(key)
                cells.update(cells_of(field, value))
            yield row, cells

    def _row_ids(self, sheet: Sheet) -> Sequence[str | None]:
        if not self.group:
            return [None]
        # The record's version of the form may lack the group.
        group = sheet.form.groups_by_name.get(self.group)
        return sheet.rows(group) if group else []

    def _rows_of(self, sheet: Sheet, signatures: dict[int, Attestation]) -> Iterator[Cells]:
        record = sheet.record
        if record is None:
            return
        common = _subject_cells(sheet.casebook.subject) | {
            "_visit": sheet.visit,
            "_instance": str(record.instance),
            "_version": str(sheet.form.version),
            "_status": "submitted" if record.is_submitted else "draft",
        }
        if group := sheet.form.groups_by_name.get(self.group or ""):
            yield from self._group_rows(sheet, group, common)
            return
        common["_checks"] = self._failed_checks(sheet, record)
        if signature := signatures.get(record.pk):
            common["_signed_by"] = signature.name
            common["_signed_at"] = as_text(signature.at)
            common["_signature_meaning"] = signature.meaning
            common["_signature_holds"] = as_text(signature.holds_for(record))
        for _, cells in self.filled_rows(sheet):
            yield common | cells

    def _group_rows(self, sheet: Sheet, group: Group, common: Cells) -> Iterator[Cells]:
        # Only an hourly grid has hours.
        hours = dict(zip(sheet.rows(group), sheet.hours(group), strict=False))
        for row, cells in self.filled_rows(sheet):
            row_id = row or ""
            location = {
                "_row": row_id,
                "_row_label": sheet.row_label(group, row_id),
                "_row_at": as_text(hours.get(row_id)),
            }
            yield common | location | cells

    def _failed_checks(self, sheet: Sheet, record: Record) -> str:
        lines = []
        for name, finding in record.findings.items():
            cell_key, _, _ = name.partition("/")
            comment = self.scope.note(finding["comment"], sheet.form, sheet.casebook.subject.site)
            lines.append(f"{cell_key}: {finding['message']} {comment or '(Left for later.)'}")
        return "\n".join(lines)


@dataclass(frozen=True)
class SubjectsTable:
    scope: Reach
    name = "_subjects"
    label = "Everyone screened"

    @property
    def columns(self) -> list[Column]:
        columns = [
            *SUBJECT_COLUMNS,
            Column("_screened_at", "Screened", "datetime"),
            Column("_randomized_at", "Randomized", "datetime"),
            Column("_screen_failure", "Reasons for the screen failure", "code"),
        ]
        if self.scope.has_arms:
            columns.append(Column("_arm", "Arm", "integer", options=arm_options(self.scope.catalog.study)))
        return columns

    def rows(self, subjects: Sequence[Subject], casebooks: Sequence[Casebook]) -> Iterator[Cells]:
        arms = dict(Assignment.objects.filter(subject__in=subjects).values_list("subject_id", "arm"))
        failures = ScreenFailure.objects.filter(
            subject__in=subjects, withdrawn_at=None, subject__enrolled_at=None
        )
        reasons = {failure.subject_id: "; ".join(failure.reasons) for failure in failures}
        for subject in subjects:
            cells = _subject_cells(subject)
            cells["_screened_at"] = as_text(subject.screened_at)
            cells["_randomized_at"] = as_text(subject.enrolled_at)
            cells["_screen_failure"] = reasons.get(subject.pk, "")
            if self.scope.knows_arms_at(subject.site):
                cells["_arm"] = as_text(arms.get(subject.pk))
            yield cells


@dataclass(frozen=True)
class CasesTable:
    scope: Reach
    name = "_cases"
    label = "Coding and adjudication of adverse events"
    coding_keys = ("dictionary", "version", "preferred_code", "preferred_term", "organ_class")
    adjudication_keys = ("serious", "unexpected", "related")

    @property
    def columns(self) -> list[Column]:
        stages = tuple((stage.value, str(stage.label)) for stage in Stage)
        columns = [
            *SUBJECT_COLUMNS,
            Column("_instance", "Record of the adverse event form", "integer"),
            Column("_case", "Case", "code"),
            Column("_stage", "Stage of review", "code", options=stages),
        ]
        for key in self.coding_keys:
            columns.append(Column(f"_{key}", key.replace("_", " ").capitalize(), "text"))
        for key in self.adjudication_keys:
            columns.append(Column(f"_{key}", f"Adjudicated as {key}", "integer"))
        return columns

    def rows(self, subjects: Sequence[Subject], casebooks: Sequence[Casebook]) -> Iterator[Cells]:
        # An adverse event can reveal the arm.
        unblinded = [subject for subject in subjects if self.scope.knows_arms_at(subject.site)]
        cases = (
            Case.objects.filter(subject__in=unblinded, record__removed_at=None)
            .select_related("subject__site", "record")
            .defer("record__values")
            .order_by("subject__study_id", "record__instance")
        )
        for case in cases:
            cells = _subject_cells(case.subject)
            cells["_instance"] = as_text(case.record.instance)
            cells["_case"] = case.code
            cells["_stage"] = as_text(case.stage)
            for key in self.coding_keys:
                cells[f"_{key}"] = as_text(case.coding.get(key))
            for key in self.adjudication_keys:
                cells[f"_{key}"] = as_text(case.latest_ruling.get(key))
            yield cells


Table = FormTable | SubjectsTable | CasesTable


def form_tables(scope: Reach) -> list[FormTable]:
    """Returns a table for each form, followed by one for each group that any version of it has."""
    tables = []
    for form in scope.forms:
        groups: list[str | None] = [None]
        for version in _versions_of(scope, form.name):
            groups += [field.group for field in version.fields]
        tables += [FormTable(scope, form.name, group) for group in dict.fromkeys(groups)]
    return tables


def all_tables(scope: Reach) -> list[Table]:
    tables: list[Table] = [SubjectsTable(scope)]
    if scope.has_arms:
        tables.append(CasesTable(scope))
    tables += form_tables(scope)
    return tables
