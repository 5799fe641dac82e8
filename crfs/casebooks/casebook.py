"""A subject's casebook: all their records, fetched when they are first needed."""

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import chain
from operator import attrgetter

from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.casebooks.form_values import ExpressionScope, FormValues
from crfs.definitions.schema import Form
from crfs.definitions.values import Values
from crfs.expressions import Reference, Value, parse
from crfs.models import Record, StoredStatus
from crfs.status.deciding import decide
from crfs.status.parts import SubjectStatus
from crfs.status.reconsent import stored_statuses
from hobit import clock
from hobit.trial.models import Subject
from hobit.trial.study.schema import Visit


@dataclass(frozen=True)
class Window:
    """The days on which a visit may take place, from `opens` to `closes` inclusive."""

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
    """One subject's records, status and visit windows, as of one instant.

    The first use of a record that is not fetched yet fetches all the rest. To fetch less, name the forms
    that you need with `expect`.
    """

    def __init__(
        self,
        subject: Subject,
        *,
        catalog: Catalog | None = None,
        now: datetime | None = None,
        submitted_only: bool = False,
        find_status: Callable[[Subject], StoredStatus | None] | None = None,
    ) -> None:
        """Pass `find_status` to let many casebooks get their stored statuses from one query."""
        self.subject = subject
        self.catalog = catalog or installed_forms()
        self.study = self.catalog.study
        self.now = now or clock.now()
        self.zone = subject.site.zone
        self._submitted_only = submitted_only
        self._recalculating = False
        self._find_status = find_status or _fetch_status
        # The names of the forms still to fetch. A patient who is not saved yet has no records.
        self._unfetched = set(self.catalog.current_keys) if subject.pk else set()
        # Both are keyed by visit and form.
        self._records: dict[tuple[str, str], list[Record]] = {}
        self._sheets: dict[tuple[str, str], list[Sheet]] = {}

    @property
    def today(self) -> date:
        """Today's date at the subject's site."""
        return self.now.astimezone(self.zone).date()

    def expect(self, *forms: str) -> "Casebook":
        """Prefetch the records of these forms and of those that they refer to, and return the casebook."""
        self._fetch(self.catalog.needed_to_open(forms))
        return self

    def take(self, forms: Set[str], records: Iterable[Record]) -> None:
        """Accept all the subject's records of these forms from a caller who has fetched them already."""
        self._unfetched -= forms
        for record in sorted(records, key=_instance_number):
            if self._includes(record):
                record.subject = self.subject
                self._records.setdefault((record.visit, record.form), []).append(record)

    def put(self, record: Record) -> None:
        """Add a record that has just been changed, replacing the casebook's earlier copy of it."""
        self.expect(record.form)
        visit_and_form = (record.visit, record.form)
        earlier = self._records.get(visit_and_form, [])
        records = [other for other in earlier if other.instance != record.instance]
        if self._includes(record):
            records.append(record)
        self._records[visit_and_form] = sorted(records, key=_instance_number)
        # Any sheet may have cached a value that it read from this record.
        self._sheets.clear()

    def _includes(self, record: Record) -> bool:
        return record.is_submitted or not self._submitted_only

    def submitted(self, *, recalculating: bool = False, replacing: Record | None = None) -> "Casebook":
        """Return a copy of this casebook without its drafts.

        With `recalculating`, the copy ignores the stored calculated values and computes them again.
        With `replacing`, it holds that record instead of the stored one.
        """
        copy = Casebook(self.subject, catalog=self.catalog, now=self.now, submitted_only=True)
        copy._recalculating = recalculating
        fetched_forms = self.catalog.current_keys.keys() - self._unfetched
        fetched_records = chain.from_iterable(self._records.values())
        copy.take(fetched_forms, fetched_records)
        if replacing is not None:
            copy.put(replacing)
        return copy

    def _fetch(self, forms: Set[str]) -> None:
        missing_forms = forms & self._unfetched
        if missing_forms:
            records = Record.objects.filter(subject_id=self.subject.pk, form__in=missing_forms)
            # Sorted here, because Django takes longer to write an ORDER BY than to run this query.
            self.take(missing_forms, sorted(records, key=attrgetter("pk")))

    def records(self, visit: str, form: str, *, with_removed: bool = False) -> list[Record]:
        """Return the records of a form at a visit, in order of their instance numbers."""
        if form in self._unfetched:
            # Fetch all the rest, so that a loop over forms does not cost a query for each.
            self._fetch(self._unfetched)
        records = self._records.get((visit, form), [])
        if with_removed:
            return list(records)
        return [record for record in records if not record.removed_at]

    def sheet_of(self, record: Record) -> Sheet:
        """Return a record's values as a sheet, under the form version that it was entered on."""
        form = self.catalog.versions[record.version_id]
        calculated = None if self._recalculating else record.calculated
        return Sheet(self, record.visit, form, record.values, record, calculated=calculated)

    def sheets(self, visit: str, form: str) -> list[Sheet]:
        """Return a sheet for each record of a form at a visit. The list is cached, so do not change it."""
        if (visit, form) not in self._sheets:
            self._sheets[visit, form] = [self.sheet_of(record) for record in self.records(visit, form)]
        return self._sheets[visit, form]

    def window(self, visit: Visit | None) -> Window | None:
        """Return a visit's window, or None if the visit has no study day or the subject is not enrolled."""
        if visit is None or visit.day is None or self.subject.day_zero is None:
            return None
        target = self.subject.day_zero + timedelta(days=visit.day)
        return Window(
            opens=target - timedelta(days=visit.days_before),
            target=target,
            closes=target + timedelta(days=visit.days_after),
        )

    def evaluate(self, source: str, visit: str) -> Value:
        """Evaluate an expression at a visit, outside any one form."""
        return parse(source).evaluate(ExpressionScope(self, visit))

    def lookup(self, reference: Reference, visit: str = "") -> Value:
        """Return the value of a reference in an expression that is evaluated at `visit`.

        A field of a repeating form gives a tuple, with one value for each record.
        """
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
        return self._lookup_field(reference, visit)

    def _lookup_field(self, reference: Reference, visit: str) -> Value:
        form = self.catalog.form_by_field.get(reference.field, "")
        form_visits = self.catalog.visits_of(form)
        if not form_visits:
            return None
        # A form that belongs to one visit can be read from any other without naming the visit.
        if len(form_visits) == 1 and not reference.visit:
            visit = form_visits[0]
        values = [sheet.value(reference.field, code=reference.code) for sheet in self.sheets(visit, form)]
        if self.catalog.current(form).repeats:
            return tuple(values)
        return values[0] if values else None

    def sheets_with(self, field: str) -> list[Sheet]:
        """Return the sheets of the form that has this field, at every visit."""
        form = self.catalog.form_by_field.get(field, "")
        sheets = []
        for visit in self.catalog.visits_of(form):
            sheets += self.sheets(visit, form)
        return sheets

    @cached_property
    def stored_status(self) -> StoredStatus | None:
        """The stored status, or None if there is none or it was decided under other rules."""
        if not self.subject.pk:
            return None
        stored = self._find_status(self.subject)
        if stored and stored.rules_digest == self.catalog.rules_digest:
            return stored
        return None

    @cached_property
    def status(self) -> SubjectStatus:
        """The subject's status: the stored one if it is current, and otherwise decided from the records."""
        if self.stored_status:
            return SubjectStatus.from_json(self.stored_status.content)
        # A draft can hold treatment, so the decision needs a casebook that has the drafts.
        if self._submitted_only and self.subject.pk:
            return decide(Casebook(self.subject, catalog=self.catalog, now=self.now))
        return decide(self)

    @cached_property
    def visits_not_done(self) -> set[tuple[str, str]]:
        """The visits that are marked not done, as pairs of the visit and the owner of its marked forms."""
        if self.subject.pk is None:
            return set()
        return set(self.subject.missed_visits.filter(undone_at=None).values_list("visit", "owner"))

    @property
    def died_on(self) -> date | None:
        return self.status.died_on

    @property
    def withdrew_on(self) -> date | None:
        return self.status.withdrew_on


def _instance_number(record: Record) -> int:
    return record.instance


def _fetch_status(subject: Subject) -> StoredStatus | None:
    # There is at most one, and `first` would add a costly ORDER BY.
    return next(iter(stored_statuses().filter(subject_id=subject.pk)), None)
