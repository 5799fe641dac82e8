"""All of one subject's records."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

from crfs.catalogue import Catalogue, installed_forms
from crfs.expressions import Reference, Value, parse
from crfs.models import Record
from crfs.sheet import Sheet, Viewpoint
from hobit import clock
from hobit.database.rows import fetch
from hobit.trial.models import Subject
from hobit.trial.study.schema import Visit


@dataclass(frozen=True)
class Window:
    """Both ends are inside it."""

    opens: date
    target: date
    closes: date


class Casebook:
    """Records are fetched on first use. Naming the forms to come with `expect` only makes that cheaper."""

    def __init__(
        self,
        subject: Subject,
        *,
        catalogue: Catalogue | None = None,
        now: datetime | None = None,
        submitted_only: bool = False,
    ) -> None:
        self.subject = subject
        self.catalogue = catalogue or installed_forms()
        self.study = self.catalogue.study
        self.now = now or clock.now()
        self.zone = subject.site.zone
        self._submitted_only = submitted_only
        self._unfetched = set(self.catalogue.current_keys) if subject.pk else set()
        self._records: dict[tuple[str, str], list[Record]] = {}
        self._sheets: dict[tuple[str, str], list[Sheet]] = {}

    @property
    def today(self) -> date:
        return self.now.astimezone(self.zone).date()

    def expect(self, *forms: str) -> "Casebook":
        self._fetch(self.catalogue.needed_to_open(forms))
        return self

    def take(self, forms: Set[str], records: Iterable[Record]) -> None:
        """Accept all the subject's records of these forms, fetched by someone else."""
        self._unfetched -= forms
        for record in sorted(records, key=lambda each: each.instance):
            if record.is_submitted or not self._submitted_only:
                record.subject = self.subject
                self._records.setdefault((record.visit, record.form), []).append(record)

    def _fetch(self, forms: Set[str]) -> None:
        if forms := forms & self._unfetched:
            self.take(
                forms, fetch(Record, "subject_id = %s AND form = ANY(%s)", self.subject.pk, list(forms))
            )

    def records(self, visit: str, form: str, *, with_removed: bool = False) -> list[Record]:
        if form in self._unfetched:
            self._fetch(self._unfetched)
        return [each for each in self._records.get((visit, form), []) if with_removed or not each.removed_at]

    def has_records(self, visit: str, form: str) -> bool:
        """Among those fetched so far."""
        return any(not each.removed_at for each in self._records.get((visit, form), ()))

    def sheet_of(self, record: Record) -> Sheet:
        return Sheet(self, record.visit, self.catalogue.versions[record.version_id], record.values, record)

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
        form = self.catalogue.homes.get(reference.field, "")
        if not (held_at := self.catalogue.visits_of(form)):
            return None
        if len(held_at) == 1 and not reference.visit:
            visit = held_at[0]
        found = [sheet.value(reference.field, code=reference.code) for sheet in self.sheets(visit, form)]
        return tuple(found) if self.catalogue.current(form).repeats else next(iter(found), None)

    def sheets_with(self, field: str) -> list[Sheet]:
        """The records of a field's form, at every visit."""
        form = self.catalogue.homes.get(field, "")
        return [sheet for visit in self.catalogue.visits_of(form) for sheet in self.sheets(visit, form)]

    @cached_property
    def died_on(self) -> date | None:
        return self._earliest(self.study.outcome.death_date_fields)

    @cached_property
    def withdrew_on(self) -> date | None:
        name = self.study.outcome.withdrawal_date_field
        return self._earliest([name] if name else [])

    def _earliest(self, names: list[str]) -> date | None:
        """Of submitted forms only: a draft ends nobody's follow-up."""
        found = [
            sheet.value(name)
            for name in names
            for sheet in self.sheets_with(name)
            if sheet.record and sheet.record.is_submitted
        ]
        return min((each for each in found if isinstance(each, date)), default=None)
