"""One reader's list of events: its columns, its filters and its order.

Filters and sorts read the rows and not the cases, so they cannot depend on what a row leaves out.
The exception is `show`, which reads the review of cases that the reader sees in full.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from django.db.models import Exists, F, OuterRef, Q, QuerySet, Subquery

from adverse_events.chain import RULED
from adverse_events.event_form import Ruling
from adverse_events.models import Case, CaseStep, Clock, Stage
from adverse_events.selectors.cases import SITE_LOOKUP, listed_cases, sees_in_full, unfinished_cases
from adverse_events.selectors.event_rows import EventRow, RowMaker
from crfs.casebooks.catalog import Catalog
from crfs.controls.locks import is_finally_locked
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere, within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import Site

REVIEW_FILTERS = {"unfinished": "Review not finished", "serious": "Serious", "late": "With a missed deadline"}
# The statuses that the sponsor's side is shown.
BLINDED_STATUSES = {
    "under_review": "Under review",
    **{stage.value: str(stage.label) for stage in (*RULED, Stage.WITHDRAWN)},
}
ADJUDICATIONS = {"related": "Possibly related", "unrelated": "Not related", "none": "None yet"}
ANY_SERIOUS = "serious"
# A step keeps an adjudication only as its summary.
_RULING_BY_SUMMARY = {str(Ruling(*answers)): Ruling(*answers) for answers in product((True, False), repeat=3)}


class Column(NamedTuple):
    name: str
    heading: str
    # What to sort a row by. A row that gives None goes last, in either direction.
    sort_key: Callable[[EventRow], Any]


def _onset_key(row: EventRow) -> tuple[bool, float] | None:
    if row.onset.earliest is None:
        return None
    # Someone with two roles can have both dates and times since randomization, which do not compare.
    return row.subject is None, row.onset.earliest


def _ruling_key(row: EventRow) -> tuple[bool, bool, bool] | None:
    if row.ruling is None:
        return None
    return row.ruling.related, row.ruling.serious, row.ruling.unexpected


COLUMNS = [
    Column("code", "Case", lambda row: row.code),
    Column("term", "Event", lambda row: row.term.casefold() or None),
    Column("subject", "Subject", lambda row: row.subject.study_id if row.subject else None),
    Column("onset", "Onset", _onset_key),
    Column("grade", "Grade", lambda row: row.grade.position),
    Column("seriousness", "Seriousness", lambda row: row.seriousness.position),
    Column("relation", "Site's relatedness", lambda row: row.relation.position),
    Column("adjudication", "Adjudication", _ruling_key),
    Column("outcome", "Outcome", lambda row: row.outcome.position),
    Column("status", "Status", lambda row: row.status or None),
]


@dataclass(frozen=True)
class Criteria:
    """What a reader asks of a list. `sort` is a column's name, with a minus sign before it to reverse it."""

    q: str = ""
    show: str = ""
    site: str = ""
    onset_from: date | None = None
    onset_to: date | None = None
    grade: str = ""
    seriousness: str = ""
    relation: str = ""
    adjudication: str = ""
    outcome: str = ""
    sort: str = ""


class EventList:
    """The events that a user may list, of every subject or of the one with `study_id`."""

    def __init__(
        self, user: User, catalog: Catalog, *, study_id: str = "", is_download: bool = False
    ) -> None:
        self.user = user
        self.row_maker = RowMaker(user, catalog)
        self.is_download = is_download
        self.knows_arms = can_somewhere(user, Permission.VIEW_ARM)
        self.adjudicates = can(user, Permission.ADJUDICATE_EVENTS)
        # A blinded reader could otherwise ask whose event each one is.
        self.study_id = study_id if self.knows_arms else ""

    @cached_property
    def may_download_revealing_fields(self) -> bool:
        """Whether a file may hold the site's words and opinion. In bulk, the rule is that of exports."""
        if not self.knows_arms:
            return False
        return bool(self.study_id) or can(self.user, Permission.VIEW_ALLOCATION) or is_finally_locked()

    def shows_revealing_fields(self, site: Site | None = None) -> bool:
        """Whether this list has the site's words and opinion, for this site or else for any."""
        if self.may_download_revealing_fields:
            return True
        if self.is_download:
            return False
        # On the page, those who write the reports and those who review them cannot work without them.
        if can(self.user, Permission.REVIEW_EVENTS):
            return True
        if site is None:
            return can_somewhere(self.user, Permission.ENTER_SITE_FORMS)
        return can(self.user, Permission.ENTER_SITE_FORMS, site=site)

    @cached_property
    def columns(self) -> dict[str, Column]:
        columns = {column.name: column for column in COLUMNS}
        if not self.shows_revealing_fields():
            del columns["relation"]
        if not self.knows_arms:
            del columns["subject"]
            columns["onset"] = columns["onset"]._replace(heading="Time to onset")
        if self.adjudicates:
            del columns["status"]
            columns["adjudication"] = columns["adjudication"]._replace(heading="Your adjudication")
        elif not self.knows_arms and can(self.user, Permission.VIEW_SUBJECTS):
            # A project manager's briefing has no time, which would help to find the subject.
            del columns["onset"]
        return columns

    @property
    def show_choices(self) -> list[tuple[str, Any]]:
        """The values that `Criteria.show` can take, with their labels."""
        if self.knows_arms:
            return [*REVIEW_FILTERS.items(), *Stage.choices]
        return [] if self.adjudicates else list(BLINDED_STATUSES.items())

    def rows(self, criteria: Criteria) -> dict[Case, EventRow]:
        """Return the cases that meet the criteria, in order, each with its row."""
        listed = [(case, self._row(case)) for case in self._cases(criteria.show)]
        listed = [(case, row) for case, row in listed if all(self._tests(row, criteria))]
        # The newest come first. Blinded rows go by their random codes, as no briefing says which came first.
        listed.sort(key=lambda pair: (0, -pair[0].pk) if pair[1].subject else (1, pair[1].code))
        column = self.columns.get(criteria.sort.removeprefix("-"))
        if column is None:
            return dict(listed)
        sort_key = column.sort_key
        known = [(case, row) for case, row in listed if sort_key(row) is not None]
        unknown = [(case, row) for case, row in listed if sort_key(row) is None]
        known.sort(key=lambda pair: sort_key(pair[1]), reverse=criteria.sort.startswith("-"))
        return dict(known + unknown)

    def _cases(self, show: str) -> QuerySet[Case]:
        cases = listed_cases(self.user)
        if self.adjudicates:
            own_rulings = CaseStep.objects.filter(
                case=OuterRef("pk"), by=self.user, name__in=["rule", "arbitrate"]
            )
            return cases.annotate(own_ruling=Subquery(own_rulings.order_by("-pk").values("summary")[:1]))
        # Someone with two roles sees some cases in full and others blinded.
        is_seen_in_full = within_scope(self.user, Permission.VIEW_ARM, SITE_LOOKUP)
        if self.study_id:
            cases = cases.filter(is_seen_in_full, subject__study_id=self.study_id)
        if show and self.knows_arms:
            cases = cases.filter(is_seen_in_full, _review_condition(show))
        return cases

    def _row(self, case: Case) -> EventRow:
        if sees_in_full(self.user, case):
            is_revealing = self.shows_revealing_fields(case.subject.site)
            return self.row_maker.in_full(case, with_revealing_fields=is_revealing)
        if self.adjudicates:
            # The adjudication in force would tell a first reviewer whether the site had disagreed.
            return self.row_maker.blinded(case, _RULING_BY_SUMMARY.get(vars(case)["own_ruling"]))
        return self.row_maker.blinded(case, case.ruling)

    def _tests(self, row: EventRow, criteria: Criteria) -> Iterator[bool]:
        """Yield, for each criterion that was given, whether the row meets it."""
        if criteria.q:
            study_id = row.subject.study_id if row.subject else ""
            searched = (row.code, study_id, row.reported_term, row.coded_term)
            yield any(criteria.q.casefold() in text.casefold() for text in searched)
        if criteria.show and not self.knows_arms:
            yield row.status == BLINDED_STATUSES.get(criteria.show)
        if criteria.site:
            yield row.subject is not None and str(row.subject.site.number) == criteria.site
        # A partly known onset is in the period if it could be.
        if criteria.onset_from:
            yield row.onset.days is not None and row.onset.days.last >= criteria.onset_from
        if criteria.onset_to:
            yield row.onset.days is not None and row.onset.days.first <= criteria.onset_to
        if criteria.grade:
            grades = [code for code, _ in self.row_maker.choices("ae_grade")]
            yield row.grade.position is not None and row.grade.position >= grades.index(criteria.grade)
        if criteria.seriousness == ANY_SERIOUS:
            yield row.is_serious
        elif criteria.seriousness:
            yield criteria.seriousness in row.seriousness.codes
        if criteria.relation:
            yield criteria.relation in row.relation.codes
        if criteria.adjudication:
            yield criteria.adjudication == _adjudication_of(row)
        if criteria.outcome:
            yield criteria.outcome in row.outcome.codes


def _adjudication_of(row: EventRow) -> str:
    if row.ruling is None:
        return "none"
    return "related" if row.ruling.related else "unrelated"


def _review_condition(show: str) -> Q:
    """Return the filter for `show`, which is a key of REVIEW_FILTERS or a stage."""
    stopped_late = Q(stopped_at__gt=F("due_at"))
    is_overdue = Q(stopped_at=None, due_at__lt=clock.now())
    late_clocks = Clock.objects.filter(stopped_late | is_overdue, case=OuterRef("pk"), is_void=False)
    conditions = {
        "unfinished": Q(pk__in=unfinished_cases().values("pk")),
        "serious": Q(first_notice_at__isnull=False),
        "late": Q(Exists(late_clocks)),
    }
    return conditions.get(show, Q(stage=show))
