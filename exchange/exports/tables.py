"""The records as flat tables: one for each form and one for each group, with all versions side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from adverse_events.models import Case, Stage
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.models import Attestation
from exchange.exports.columns import Cells, Column, as_text, cells_of, columns_of
from exchange.reach import Reach
from hobit.trial.models import Subject
from randomization.models import Assignment, ScreenFailure

# Names of fields and forms start with a letter, so none of these can clash with one.
WHO = [Column("_subject", "Study ID", "code"), Column("_site", "Site number", "integer")]
RECORD = [
    *WHO,
    Column("_visit", "Visit", "code"),
    Column("_instance", "Record of a form that repeats", "integer"),
    Column("_version", "Version of the form", "integer"),
    Column("_status", "Draft or submitted", "code"),
]
ROW = [
    Column("_row", "Row ID", "code"),
    Column("_row_label", "Row", "code"),
    Column("_row_at", "Hour of the row", "datetime"),
]
MARKS = [
    Column("_checks", "Failed checks, with their comments", "text"),
    Column("_signed_by", "Latest signer", "text"),
    Column("_signed_at", "Latest signing", "datetime"),
    Column("_signature_meaning", "Meaning of the signature", "code"),
    Column("_signature_holds", "1 if unchanged since signing", "integer"),
]


def _who(subject: Subject) -> Cells:
    return {"_subject": subject.study_id, "_site": str(subject.site.number)}


@dataclass(frozen=True)
class FormTable:
    reach: Reach
    form: str
    group: str | None

    @property
    def name(self) -> str:
        return f"{self.form}.{self.group}" if self.group else self.form

    @property
    def label(self) -> str:
        form = self.reach.catalog.current(self.form)
        group = form.groups_by_name.get(self.group or "")
        return f"{form.title}: {group.label if group else self.group}" if self.group else form.title

    @cached_property
    def field_columns(self) -> list[Column]:
        """Where versions differ, the latest names the column, and it takes the options and types of all."""
        found: dict[str, Column] = {}
        for form in (each for each in self.reach.catalog.versions.values() if each.name == self.form):
            for column in (
                each for field in form.fields if field.group == self.group for each in columns_of(form, field)
            ):
                earlier = found.get(column.name, column)
                options = tuple((dict(earlier.options) | dict(column.options)).items())
                is_alike = earlier.kind == column.kind
                found[column.name] = replace(
                    column,
                    kind=column.kind if is_alike else "text",
                    options=options * is_alike,
                    is_partial=is_alike and (earlier.is_partial or column.is_partial),
                )
        return list(found.values())

    @property
    def columns(self) -> list[Column]:
        return [*RECORD, *(ROW if self.group else MARKS), *self.field_columns]

    def rows(self, subjects: Sequence[Subject], casebooks: Sequence[Casebook]) -> Iterator[Cells]:
        signed = Attestation.objects.filter(
            kind=Attestation.Kind.SIGNED, subject__in=subjects, record__form=self.form
        )
        signatures = {} if self.group else {each.record_id: each for each in signed}
        for casebook in casebooks:
            for sheet in self.sheets(casebook):
                yield from self._rows_of(sheet, signatures)

    def sheets(self, casebook: Casebook) -> Iterator[Sheet]:
        if self.reach.covers(self.form, casebook.subject.site):
            for visit in casebook.catalog.visits_of(self.form):
                yield from casebook.sheets(visit, self.form)

    def filled_rows(self, sheet: Sheet) -> Iterator[tuple[str | None, Cells]]:
        fields = [field for field in sheet.form.fields if field.group == self.group]
        group = sheet.form.groups_by_name.get(self.group or "")
        for row in sheet.rows(group) if group else [] if self.group else [None]:
            keys = [Cell(field, row).key for field in fields]
            if row is None or any(key in sheet.values for key in keys):
                values = (
                    sheet.value(field.name, row) if field.calculation else sheet.values.get(key)
                    for field, key in zip(fields, keys, strict=True)
                )
                yield (
                    row,
                    {
                        name: text
                        for field, value in zip(fields, values, strict=True)
                        for name, text in cells_of(field, value).items()
                    },
                )

    def _rows_of(self, sheet: Sheet, signatures: dict[int, Attestation]) -> Iterator[Cells]:
        subject, record = sheet.casebook.subject, sheet.record
        if record is None:
            return
        head = _who(subject) | {
            "_visit": sheet.visit,
            "_instance": str(record.instance),
            "_version": str(sheet.form.version),
            "_status": "submitted" if record.is_submitted else "draft",
        }
        if group := sheet.form.groups_by_name.get(self.group or ""):
            hours = dict(zip(sheet.rows(group), sheet.hours(group), strict=False))
            for row, cells in self.filled_rows(sheet):
                yield (
                    head
                    | {
                        "_row": row or "",
                        "_row_label": sheet.row_label(group, row or ""),
                        "_row_at": as_text(hours.get(row or "")),
                    }
                    | cells
                )
            return
        head["_checks"] = "\n".join(
            f"{name.partition('/')[0]}: {each['message']} "
            f"{self.reach.note(each['comment'], sheet.form, subject.site) or '(Left for later.)'}"
            for name, each in record.findings.items()
        )
        if latest := signatures.get(record.pk):
            signed = (latest.name, latest.at, latest.meaning, latest.holds_for(record))
            head |= {column.name: as_text(value) for column, value in zip(MARKS[1:], signed, strict=True)}
        yield from (head | cells for _, cells in self.filled_rows(sheet))


@dataclass(frozen=True)
class SubjectsTable:
    reach: Reach
    name, label = "_subjects", "Everyone screened"

    @property
    def columns(self) -> list[Column]:
        arms = tuple(
            (str(number), arm.name) for number, arm in enumerate(self.reach.catalog.study.arms, start=1)
        )
        return [
            *WHO,
            Column("_screened_at", "Screened", "datetime"),
            Column("_randomized_at", "Randomized", "datetime"),
            Column("_screen_failure", "Reasons for the screen failure", "code"),
            *[Column("_arm", "Arm", "integer", options=arms)] * self.reach.has_arms,
        ]

    def rows(self, subjects: Sequence[Subject], casebooks: Sequence[Casebook]) -> Iterator[Cells]:
        arms = dict(Assignment.objects.filter(subject__in=subjects).values_list("subject_id", "arm"))
        logged = ScreenFailure.objects.filter(
            subject__in=subjects, withdrawn_at=None, subject__enrolled_at=None
        )
        reasons = {each.subject_id: "; ".join(each.reasons) for each in logged}
        for subject in subjects:
            cells = {
                "_screened_at": subject.screened_at,
                "_randomized_at": subject.enrolled_at,
                "_screen_failure": reasons.get(subject.pk),
            }
            arm = {"_arm": as_text(arms.get(subject.pk))} if self.reach.knows_arms_at(subject.site) else {}
            yield _who(subject) | {name: as_text(value) for name, value in cells.items()} | arm


@dataclass(frozen=True)
class CasesTable:
    reach: Reach
    name, label = "_cases", "Coding and rulings of adverse events"
    coded = ("dictionary", "version", "preferred_code", "preferred_term", "organ_class")
    ruled = ("serious", "unexpected", "related")

    @property
    def columns(self) -> list[Column]:
        return [
            *WHO,
            Column("_instance", "Record of the adverse event form", "integer"),
            Column("_case", "Case", "code"),
            Column(
                "_stage",
                "Stage of review",
                "code",
                options=tuple((each.value, str(each.label)) for each in Stage),
            ),
            *(Column(f"_{name}", name.replace("_", " ").capitalize(), "text") for name in self.coded),
            *(Column(f"_{name}", f"Ruled {name}", "integer") for name in self.ruled),
        ]

    def rows(self, subjects: Sequence[Subject], casebooks: Sequence[Casebook]) -> Iterator[Cells]:
        known = [each for each in subjects if self.reach.knows_arms_at(each.site)]
        cases = Case.objects.filter(subject__in=known, record__removed_at=None).select_related(
            "subject__site", "record"
        )
        for case in cases.defer("record__values").order_by("subject__study_id", "record__instance"):
            facts = {"instance": case.record.instance, "case": case.code, "stage": case.stage}
            facts |= {name: case.coding.get(name) for name in self.coded} | {
                name: case.latest_ruling.get(name) for name in self.ruled
            }
            yield _who(case.subject) | {f"_{name}": as_text(value) for name, value in facts.items()}


Table = FormTable | SubjectsTable | CasesTable


def form_tables(reach: Reach) -> list[FormTable]:
    versions = reach.catalog.versions.values()
    return [
        FormTable(reach, form.name, group)
        for form in reach.forms
        for group in dict.fromkeys(
            [None, *(field.group for each in versions if each.name == form.name for field in each.fields)]
        )
    ]


def all_tables(reach: Reach) -> list[Table]:
    return [SubjectsTable(reach), *[CasesTable(reach)] * reach.has_arms, *form_tables(reach)]
