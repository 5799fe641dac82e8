"""All of one subject's records."""

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.casebooks.form_values import FormValues, Viewpoint
from crfs.definitions.schema import Form
from crfs.definitions.values import Values
from crfs.expressions import Reference, Value, parse
from crfs.models import Record, StoredStatus
from crfs.status.deciding import decide
from crfs.status.parts import SubjectStatus
from hobit import clock
from hobit.trial.models import Subject
from hobit.trial.study.schema import Visit


@dataclass(frozen=True)
class Window:
    """Both ends are inside it."""

    opens: date
    target: date
    closes: date


class Sheet(FormValues):
    """One form in a casebook: its values, and the record that stores them once it has been saved."""

    def __init__(
        self,
        casebook: "Casebook",
        visit: str,
        form: Form,
        values: Values,
        record: Record | None = None,
        *,
        calculated: Values | None = None,
    ) -> None:
        super().__init__(casebook, visit, form, values, calculated=calculated)
        self.casebook = casebook
        self.record = record


class Casebook:
    """Records are fetched on first use. Naming the forms to come with `expect` only makes that cheaper."""

    def __init__(
        self,
        subject: Subject,
        *,
        catalog: Catalog | None = None,
        now: datetime | None = None,
        submitted_only: bool = False,
        find_status: Callable[[Subject], StoredStatus | None] | None = None,
    ) -> None:
        """`find_status` lets many casebooks get their stored statuses from one query."""
        self.subject = subject
        self.catalog = catalog or installed_forms()
        self.study = self.catalog.study
        self.now = now or clock.now()
        self.zone = subject.site.zone
        self._submitted_only = submitted_only
        self._recalculating = False
        self._find_status = find_status or _fetch_status
        self._unfetched = set(self.catalog.current_keys) if subject.pk else set()
        self._records: dict[tuple[str, str], list[Record]] = {}
        self._sheets: dict[tuple[str, str], list[Sheet]] = {}

    @property
    def today(self) -> date:
        return self.now.astimezone(self.zone).date()

    def expect(self, *forms: str) -> "Casebook":
        self._fetch(self.catalog.needed_to_open(forms))
        return self

    def take(self, forms: Set[str], records: Iterable[Record]) -> None:
        """Accept all the subject's records of these forms, fetched by someone else."""
        self._unfetched -= forms
        for record in sorted(records, key=lambda each: each.instance):
            if record.is_submitted or not self._submitted_only:
                record.subject = self.subject
                self._records.setdefault((record.visit, record.form), []).append(record)

    def put(self, record: Record) -> None:
        """Take a record that has just been changed, in place of its earlier self."""
        self.expect(record.form)
        place = (record.visit, record.form)
        records = [other for other in self._records.get(place, []) if other.instance != record.instance]
        if record.is_submitted or not self._submitted_only:
            records.append(record)
        self._records[place] = sorted(records, key=lambda kept: kept.instance)
        self._sheets.clear()

    def submitted(self, *, recalculating: bool = False, replacing: Record | None = None) -> "Casebook":
        """The same records without the drafts. `recalculating` ignores the stored calculated values."""
        view = Casebook(self.subject, catalog=self.catalog, now=self.now, submitted_only=True)
        view._recalculating = recalculating
        fetched = self.catalog.current_keys.keys() - self._unfetched
        view.take(fetched, [record for records in self._records.values() for record in records])
        if replacing is not None:
            view.put(replacing)
        return view

    def _fetch(self, forms: Set[str]) -> None:
        if forms := forms & self._unfetched:
            records = Record.objects.filter(subject_id=self.subject.pk, form__in=forms)
            self.take(forms, records.order_by("pk"))

    def records(self, visit: str, form: str, *, with_removed: bool = False) -> list[Record]:
        if form in self._unfetched:
            self._fetch(self._unfetched)
        return [each for each in self._records.get((visit, form), []) if with_removed or not each.removed_at]

    def sheet_of(self, record: Record) -> Sheet:
        form = self.catalog.versions[record.version_id]
        calculated = None if self._recalculating else record.calculated
        return Sheet(self, record.visit, form, record.values, record, calculated=calculated)

    def sheets(self, visit: str, form: str) -> list[Sheet]:
        if (visit, form) not in self._sheets:
            self._sheets[visit, form] = [self.sheet_of(record) for record in self.records(visit, form)]
        return self._sheets[visit, form]

    def window(self, visit: Visit | None) -> Window | None:
        if visit is None or visit.day is None or self.subject.day_zero is None:
            return None
        target = self.subject.day_zero + timedelta(visit.day)
        return Window(target - timedelta(visit.days_before), target, target + timedelta(visit.days_after))

    def evaluate(self, source: str, visit: str) -> Value:
        return parse(source).evaluate(Viewpoint(self, visit))

    def lookup(self, reference: Reference, visit: str = "") -> Value:
        """The value as seen from `visit`. A form that repeats gives a tuple."""
        visit = reference.visit or visit
        if reference.field == "visit_name":
            return visit
        if reference.field == "randomized_at":
            return self.subject.enrolled_at
        if reference.field in ("window_opens", "window_closes"):
            window = self.window(self.study.visit(visit))
            if window is None:
                return None
            return window.opens if reference.field == "window_opens" else window.closes
        form = self.catalog.homes.get(reference.field, "")
        if not (held_at := self.catalog.visits_of(form)):
            return None
        if len(held_at) == 1 and not reference.visit:
            visit = held_at[0]
        found = [sheet.value(reference.field, code=reference.code) for sheet in self.sheets(visit, form)]
        return tuple(found) if self.catalog.current(form).repeats else next(iter(found), None)

    def sheets_with(self, field: str) -> list[Sheet]:
        """The records of a field's form, at every visit."""
        form = self.catalog.homes.get(field, "")
        return [sheet for visit in self.catalog.visits_of(form) for sheet in self.sheets(visit, form)]

    @cached_property
    def stored_status(self) -> StoredStatus | None:
        """None if there is none, or if it was decided under other rules and has not been rebuilt yet."""
        stored = self._find_status(self.subject) if self.subject.pk else None
        return stored if stored and stored.rules_digest == self.catalog.rules_digest else None

    @cached_property
    def status(self) -> SubjectStatus:
        if self.stored_status:
            return SubjectStatus.from_json(self.stored_status.content)
        # Treatment is judged on drafts too.
        if self._submitted_only and self.subject.pk:
            return decide(Casebook(self.subject, catalog=self.catalog, now=self.now))
        return decide(self)

    @cached_property
    def visits_not_done(self) -> set[tuple[str, str]]:
        """Each with the owner of the forms that were marked."""
        if self.subject.pk is None:
            return set()
        return set(self.subject.missed_visits.filter(undone_at=None).values_list("visit", "owner"))

    @property
    def died_on(self) -> date | None:
        return self.status.died_on

    @property
    def withdrew_on(self) -> date | None:
        return self.status.withdrew_on


def _fetch_status(subject: Subject) -> StoredStatus | None:
    return StoredStatus.objects.filter(subject_id=subject.pk).first()
