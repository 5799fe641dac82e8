"""Coordinators who change stored forms and randomize new patients, and the check that it was all kept."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from random import Random
from typing import Any

from django.urls import reverse
from lxml import html

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.catalog import installed_forms
from crfs.controls.locks import Locks
from crfs.entry.review import review
from crfs.entry.typed import as_typed
from crfs.models import Record
from crfs.selectors.records import submitted_records
from demo.answers.screening import eligibility
from demo.patients import invent_patient
from demo.staff import make_ready
from hobit import clock
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.audit.actions import shell_user
from hobit.trial.models import Site
from loading.server import Browser, Failed, Log, Server
from randomization.models import Assignment
from randomization.replay import replay


@dataclass
class Change:
    """One answer of one stored record, which each save moves to the other of two values."""

    record: Record
    key: str
    texts: tuple[str, str]
    saves: int = 0

    @property
    def address(self) -> str:
        record = self.record
        return reverse("record", args=[record.subject.study_id, record.visit, record.form, record.instance])

    def was_kept(self) -> bool:
        """Return whether the stored record has exactly the acknowledged saves, and no other change."""
        stored = Record.objects.get(pk=self.record.pk)
        expected_answers = _answers_of(self.record) | {self.key: self.texts[self.saves % 2]}
        expected_revision = self.record.revision + self.saves
        return stored.revision == expected_revision and _answers_of(stored) == expected_answers


def _answers_of(record: Record) -> dict[str, Any]:
    return as_typed(Casebook(record.subject).sheet_of(record))


def changes(random: Random, **filters: Any) -> Iterator[Change]:
    """Yield a change for each unlocked record that matches the filters.

    The order is random, so a form turns up as often as the sites have submitted it.
    """
    records = submitted_records().filter(form__in=installed_forms().names_of(owner="site"), **filters)
    keys = list(records.order_by("pk").values_list("pk", flat=True))
    for key in random.sample(keys, len(keys)):
        record = Record.objects.select_related("subject__site").get(pk=key)
        if Locks(record.subject).over(record):
            continue
        if change := _change_of(record):
            yield change


def _change_of(record: Record) -> Change | None:
    """Return the first change that raises no new check and hides or uncovers no question, if any."""
    sheet = Casebook(record.subject).expect(record.form).sheet_of(record)
    typed = as_typed(sheet) | {f"later:{name}": "1" for name in record.findings}

    def outcome(answers: dict[str, str]) -> tuple[object, ...]:
        reviewed = review(sheet.casebook, record.visit, sheet.form, typed | answers, record)
        return reviewed.obstacles(submitting=True), {finding.name for finding in reviewed.findings}

    accepted = ({}, set(record.findings))
    if outcome({}) == accepted:
        for key, text in _other_answers(sheet):
            if outcome({key: text}) == accepted:
                return Change(record, key, (str(typed[key]), text))
    return None


def _other_answers(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """Yield each answered cell's key with other answers that it might be given."""
    for cell in sheet.cells():
        stored = sheet.values.get(cell.key)
        if isinstance(stored, int):
            yield from ((cell.key, str(stored + step)) for step in (1, -1))
        elif isinstance(stored, str) and cell.field.type in ("text", "notes"):
            yield cell.key, f"{stored}."
        elif isinstance(stored, str):
            yield from ((cell.key, code) for code in cell.field.options if code != stored)


def hired_monitor(server: Server) -> Browser:
    """Create a monitor of every site, and return their signed-in browser."""
    name = "load-monitor"
    by = shell_user()
    user = create_user(username=name, name=name, email=f"{name}@example.invalid", password=None, by=by)
    for site in Site.objects.all():
        grant_role(user=user, role=Role.MONITOR, site=site, by=by)
    return Browser(server, user)


@dataclass
class Coordinator:
    """A simulated site coordinator. `randomized` collects the study IDs of their new subjects."""

    site: Site
    browser: Browser
    random: Random
    # Seconds before each request that a person starts, drawn evenly between these.
    thinking: tuple[float, float] = (0, 0)
    randomized: list[str] = field(default_factory=list)

    @classmethod
    def hired(cls, server: Server, number: int, site: Site) -> "Coordinator":
        """Create a coordinator who is ready to randomize at this site."""
        name = f"load-{number}"
        by = shell_user()
        user = create_user(username=name, name=name, email=f"{name}@example.invalid", password=None, by=by)
        grant_role(user=user, role=Role.COORDINATOR, site=site, by=by)
        make_ready(site, [user], User.objects.get(username="project-manager"))
        return cls(site, Browser(server, user), Random(number))

    def correct(self, change: Change, log: Log) -> None:
        """Open the form, change an answer, have the page check it, and save."""
        self._think()
        sent = _inputs(self.browser.expect(200, log, "open", change.address).body)
        sent |= {change.key: change.texts[(change.saves + 1) % 2], ":reason": "Entry error"}
        self._think()
        self.browser.expect(200, log, "check", change.address, sent | {":do": "check"})
        self._think()
        saved = self.browser.expect(302, log, "save", change.address, sent | {":do": "submit"})
        change.saves += 1
        self.browser.expect(200, log, "subject's page", saved.headers["Location"])

    def randomize(self, log: Log) -> None:
        """Screen an invented patient, and randomize them."""
        address = reverse("screen", args=[self.site.number])
        now = clock.now().replace(microsecond=0)
        self._think()
        blank = _inputs(self.browser.expect(200, log, "other", address).body)
        sent = {name: value for name, value in blank.items() if name.startswith(":")}
        sent |= eligibility(self.random, invent_patient(self.random, now), now)
        self._think()
        screened = self.browser.expect(302, log, "screen", address, sent | {":do": "submit"})
        patient_address = screened.headers["Location"]
        sent = _inputs(self.browser.expect(200, log, "other", patient_address).body) | {"confirmed": "on"}
        self._think()
        done = self.browser.expect(302, log, "randomize", f"{patient_address}randomize/", sent)
        study_id = PurePosixPath(patient_address).name
        self.randomized.append(study_id)
        self.browser.expect(200, log, "other", done.headers["Location"])

    def _think(self) -> None:
        if self.thinking[1]:
            time.sleep(self.random.uniform(*self.thinking))


def _inputs(page: bytes) -> dict[str, Any]:
    """Return what a browser would send from the page's form if nothing were typed."""
    forms = html.fromstring(page.decode()).xpath("//main//form")
    if not forms:
        raise Failed("The page has no form.")
    sent: dict[str, list[str]] = {}
    for name, value in forms[0].form_values():
        sent.setdefault(name, []).append(value)
    return sent


def losses(made: list[Change], users: list[Coordinator], sequence_before: int) -> Iterator[str]:
    """Yield an error for each acknowledged write that is not stored once, or that does not replay."""
    for change in made:
        if not change.was_kept():
            yield f"{change.address} is not as it was saved."

    new_assignments = Assignment.objects.filter(sequence__gt=sequence_before)
    stored_ids = list(new_assignments.values_list("subject__study_id", flat=True))
    acknowledged_ids = []
    for user in users:
        acknowledged_ids += user.randomized
    if sorted(stored_ids) != sorted(acknowledged_ids):
        yield "The stored assignments are not the acknowledged ones."

    # The copied subjects do not replay, so only faults about the new ones count.
    for fault in replay():
        if "malformed" in fault or any(study_id in fault for study_id in stored_ids):
            yield fault
