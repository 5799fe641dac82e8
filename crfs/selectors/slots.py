"""Expected forms for lists and counts. Each comes from the stored state, so all lists agree."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from itertools import groupby

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.definitions.permissions import TO_ENTER, may_enter, may_view
from crfs.definitions.schema import Form
from crfs.models import ExpectedForm
from crfs.scheduling.slots import Slot, slots_of, status_on, window_from
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.models import Site, Subject

ROWS_AT_ONCE = 2000
State = ExpectedForm.State
UNFINISHED = (State.EXPECTED, State.DRAFT, State.OPEN_CHECKS)


def slots_for(user: User, casebook: Casebook) -> list[Slot]:
    """Return the subject's forms that the user may see.

    Any other is left out entirely, because the fact that it exists can reveal the arm.
    """
    catalog = casebook.catalog
    site = casebook.subject.site
    visible = {name for name in catalog.current_keys if may_view(user, catalog.current(name), site)}
    return list(slots_of(casebook, visible))


def enters_forms(user: User) -> bool:
    return any(can_somewhere(user, permission) for permission in TO_ENTER.values())


def is_counted(user: User, form: Form, site: Site) -> bool:
    """Whether this form belongs in the user's lists and counts.

    Those who enter forms count their own. Those who oversee count all that would not tell them an arm.
    """
    if any(can(user, permission, site=site) for permission in TO_ENTER.values()):
        return may_enter(user, form, site)
    return not form.reveals_arm or can(user, Permission.VIEW_ARM, site=site)


def counted_slots(
    user: User,
    subjects: Iterable[Subject],
    *,
    states: Collection[State] = tuple(State),
    now: datetime | None = None,
) -> Iterator[Slot]:
    """Yield the forms that this user's home page, lists and dashboard count."""
    catalog = installed_forms()
    subjects = list(subjects)
    forms = [catalog.current(name) for name in catalog.current_keys]
    sites = {subject.site for subject in subjects}
    counted_at: dict[Site, set[str]] = {}
    counted_anywhere: set[str] = set()
    for site in sites:
        counted_at[site] = {form.name for form in forms if is_counted(user, form, site)}
        counted_anywhere |= counted_at[site]
    for slot in slots_across(subjects, counted_anywhere, catalog, states=states, now=now):
        if slot.form.name in counted_at[slot.subject.site]:
            yield slot


def slots_across(
    subjects: Iterable[Subject],
    forms: Collection[str],
    catalog: Catalog,
    *,
    states: Collection[State] = tuple(State),
    now: datetime | None = None,
) -> Iterator[Slot]:
    """Yield many subjects' slots, in order of enrollment and then of the visits.

    This checks no permission, so the caller must pass only what its user may see.
    """
    now = now or clock.now()
    subjects_by_pk = {subject.pk: subject for subject in subjects}
    schedule = {}
    for visit in catalog.study.visits:
        for name in visit.forms:
            if name in forms:
                schedule[visit.name, name] = (visit, catalog.current(name))
    # Plain tuples, because a whole trial has too many rows to make a model instance of each.
    rows = (
        ExpectedForm.objects.filter(subject__in=subjects_by_pk, form__in=forms, state__in=states)
        .order_by("subject__enrolled_at", "subject_id")
        .values_list(
            "subject_id", "visit", "form", "state", "opens", "target", "closes", "submitted_on", "note"
        )
    )
    for subject_pk, subject_rows in groupby(rows.iterator(ROWS_AT_ONCE), key=lambda row: row[0]):
        subject = subjects_by_pk[subject_pk]
        today = subject.site.date_of(now)
        stored = {(row[1], row[2]): row[3:] for row in subject_rows}
        for visit_and_form, (visit, form) in schedule.items():
            if visit_and_form in stored:
                state, opens, target, closes, submitted_on, note = stored[visit_and_form]
                window = window_from(opens, target, closes)
                yield Slot(subject, visit, form, window, status_on(today, state, window), submitted_on, note)


def by_subject(slots: Iterable[Slot]) -> dict[Subject, list[Slot]]:
    grouped: dict[Subject, list[Slot]] = defaultdict(list)
    for slot in slots:
        grouped[slot.subject].append(slot)
    return grouped
