"""Coordinators who change stored forms and randomize new patients, and the check that it was all kept."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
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
from crfs.selectors.standing import submitted_records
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
        stored = Record.objects.get(pk=self.record.pk)
        typed, before = (as_typed(Casebook(each.subject).sheet_of(each)) for each in (stored, self.record))
        expected = before | {self.key: self.texts[self.saves % 2]}
        return (stored.revision, typed) == (self.record.revision + self.saves, expected)


def changes(random: Random, **narrowing: Any) -> Iterator[Change]:
    """In random order, so a form turns up as often as the sites have submitted it."""
    records = submitted_records().filter(form__in=installed_forms().names_of(owner="site"), **narrowing)
    keys = list(records.order_by("pk").values_list("pk", flat=True))
    for key in random.sample(keys, len(keys)):
        record = Record.objects.select_related("subject__site").get(pk=key)
        if not Locks(record.subject).over(record) and (change := _change_of(record)):
            yield change


def _change_of(record: Record) -> Change | None:
    """The first that raises no new check and hides or uncovers no question."""
    sheet = Casebook(record.subject).expect(record.form).sheet_of(record)
    typed = as_typed(sheet) | {f"later:{name}": "1" for name in record.findings}

    def outcome(answers: dict[str, str]) -> tuple[object, ...]:
        found = review(sheet.casebook, record.visit, sheet.form, typed | answers, record)
        return found.obstacles(submitting=True), {finding.name for finding in found.findings}

    accepted = ({}, set(record.findings))
    if outcome({}) == accepted:
        for key, text in _other_answers(sheet):
            if outcome({key: text}) == accepted:
                return Change(record, key, (str(typed[key]), text))
    return None


def _other_answers(sheet: Sheet) -> Iterator[tuple[str, str]]:
    for cell in sheet.cells():
        stored = sheet.values.get(cell.key)
        if isinstance(stored, int):
            yield from ((cell.key, str(stored + step)) for step in (1, -1))
        elif isinstance(stored, str) and cell.field.type in ("text", "notes"):
            yield cell.key, f"{stored}."
        elif isinstance(stored, str):
            yield from ((cell.key, code) for code in cell.field.options if code != stored)


def hired_monitor(server: Server) -> Browser:
    """Of every site."""
    name, by = "load-monitor", shell_user()
    user = create_user(username=name, name=name, email=f"{name}@example.invalid", password=None, by=by)
    for site in Site.objects.all():
        grant_role(user=user, role=Role.MONITOR, site=site, by=by)
    return Browser(server, user)


@dataclass
class Coordinator:
    site: Site
    browser: Browser
    random: Random
    # Seconds before each request that a person starts, drawn evenly between these.
    thinking: tuple[float, float] = (0, 0)
    randomized: list[str] = field(default_factory=list)

    @classmethod
    def hired(cls, server: Server, number: int, site: Site) -> "Coordinator":
        name, by = f"load-{number}", shell_user()
        user = create_user(username=name, name=name, email=f"{name}@example.invalid", password=None, by=by)
        grant_role(user=user, role=Role.COORDINATOR, site=site, by=by)
        make_ready(site, [user], User.objects.get(username="project-manager"))
        return cls(site, Browser(server, user), Random(number))

    def correct(self, change: Change, log: Log) -> None:
        """Opens the form, changes an answer, which the page has checked, and saves."""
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
        address, now = reverse("screen", args=[self.site.number]), clock.now().replace(microsecond=0)
        self._think()
        blank = _inputs(self.browser.expect(200, log, "other", address).body)
        sent = {name: value for name, value in blank.items() if name.startswith(":")}
        sent |= eligibility(self.random, invent_patient(self.random, now), now)
        self._think()
        screened = self.browser.expect(302, log, "screen", address, sent | {":do": "submit"})
        patient = screened.headers["Location"]
        sent = _inputs(self.browser.expect(200, log, "other", patient).body) | {"confirmed": "on"}
        self._think()
        done = self.browser.expect(302, log, "randomize", f"{patient}randomize/", sent)
        self.randomized.append(patient.split("/")[-2])
        self.browser.expect(200, log, "other", done.headers["Location"])

    def _think(self) -> None:
        if self.thinking[1]:
            time.sleep(self.random.uniform(*self.thinking))


def _inputs(page: bytes) -> dict[str, Any]:
    """What a browser would send from the page's form, untouched."""
    forms = html.fromstring(page.decode()).xpath("//main//form")
    if not forms:
        raise Failed("The page has no form.")
    sent: dict[str, list[str]] = {}
    for name, value in forms[0].form_values():
        sent.setdefault(name, []).append(value)
    return sent


def losses(made: list[Change], users: list[Coordinator], enrolled_before: int) -> Iterator[str]:
    """Each acknowledged save and assignment must be stored once, and each new assignment must replay."""
    yield from (f"{change.address} is not as it was saved." for change in made if not change.was_kept())
    new = Assignment.objects.filter(sequence__gt=enrolled_before).values_list("subject__study_id", flat=True)
    if sorted(new) != sorted(study_id for user in users for study_id in user.randomized):
        yield "The stored assignments are not the acknowledged ones."
    yield from (fault for fault in replay() if "malformed" in fault or any(each in fault for each in new))
