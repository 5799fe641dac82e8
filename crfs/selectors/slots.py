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
    """A form that the user may not see is left out whole: that it exists can reveal the arm."""
    catalog = casebook.catalog
    site = casebook.subject.site
    visible = {name for name in catalog.current_keys if may_view(user, catalog.current(name), site)}
    return list(slots_of(casebook, visible))


def enters_forms(user: User) -> bool:
    return any(can_somewhere(user, permission) for permission in TO_ENTER.values())


def is_counted(user: User, form: Form, site: Site) -> bool:
    """Those who enter forms count their own. Those who oversee count all that would not tell them an arm."""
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
    """What this user's home page, lists and dashboard count."""
    catalog = installed_forms()
    subjects = list(subjects)
    forms = list(map(catalog.current, catalog.current_keys))
    counted = {
        site: {form.name for form in forms if is_counted(user, form, site)}
        for site in {subject.site for subject in subjects}
    }
    anywhere = set().union(*counted.values())
    for slot in slots_across(subjects, anywhere, catalog, states=states, now=now):
        if slot.form.name in counted[slot.subject.site]:
            yield slot


def slots_across(
    subjects: Iterable[Subject],
    forms: Collection[str],
    catalog: Catalog,
    *,
    states: Collection[State] = tuple(State),
    now: datetime | None = None,
) -> Iterator[Slot]:
    """By subject, in order of enrollment and then of the visits. The caller answers for who may see them."""
    now = now or clock.now()
    by_key = {subject.pk: subject for subject in subjects}
    planned = [(visit, name) for visit in catalog.study.visits for name in visit.forms if name in forms]
    places = {(visit.name, name): (visit, catalog.current(name)) for visit, name in planned}
    rows = (
        ExpectedForm.objects.filter(subject__in=by_key, form__in=forms, state__in=states)
        .order_by("subject__enrolled_at", "subject_id")
        .values_list(
            "subject_id", "visit", "form", "state", "opens", "target", "closes", "submitted_on", "note"
        )
    )
    for subject_key, of_subject in groupby(rows.iterator(ROWS_AT_ONCE), key=lambda row: row[0]):
        subject = by_key[subject_key]
        today = subject.site.date_of(now)
        stored = {(row[1], row[2]): row[3:] for row in of_subject}
        for place, (visit, form) in places.items():
            if place in stored:
                state, opens, target, closes, submitted_on, note = stored[place]
                window = window_from(opens, target, closes)
                yield Slot(subject, visit, form, window, status_on(today, state, window), submitted_on, note)


def by_subject(slots: Iterable[Slot]) -> dict[Subject, list[Slot]]:
    found: dict[Subject, list[Slot]] = defaultdict(list)
    for slot in slots:
        found[slot.subject].append(slot)
    return found
