"""Site staff at a real web server. They do as the pages say: send it again, or else open an envelope."""

import html
import re
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from threading import Event
from zoneinfo import ZoneInfo

import requests

from randomization.actions.envelopes import MAX_BATCH
from tests.helpers import facts, inputs_of

PATIENCE_SECONDS = 240
PAGE_SECONDS = 60
RANDOMIZE_SECONDS = 20
RETRY_SECONDS = 0.5
SITE = 1


class NoAnswer(Exception):
    """A server error, a dropped connection or silence."""


@dataclass(frozen=True)
class Wait:
    """One request, from its sending to its answer, its failure or the user's giving up."""

    is_randomize: bool
    start: float
    end: float
    status: int | None
    gave_up: bool

    @property
    def seconds(self):
        return self.end - self.start


class Browser:
    def __init__(self, address, certificate=True, randomizing=None):
        self.address = address.rstrip("/")
        self.session = requests.Session()
        self.session.trust_env = False
        self.session.verify = certificate
        self.session.headers["Sec-Fetch-Dest"] = "document"
        # Set at each press of Randomize, for whoever wants to disturb it.
        self.randomizing = randomizing or Event()
        self.resent = 0
        self.waits = []

    def get(self, path):
        return self._insist("GET", path)

    def post(self, page, typed, path=None):
        """The page's form with these answers. Gives the redirect, or the form again."""
        return self._insist("POST", path or self.path_of(page), inputs_of(page) | typed)

    def send(self, page, typed, path=None):
        """Gives the page that the form leads to."""
        return self.follow(self.post(page, typed, path))

    def follow(self, answer):
        assert answer.is_redirect, f"{self.path_of(answer)} was refused: {text_of(answer)}"
        return self.get(answer.headers["Location"])

    def get_once(self, path):
        """As someone at a bedside does, who will not wait long."""
        return self._ask("GET", path, None, RANDOMIZE_SECONDS)

    def post_once(self, page, typed, path):
        return self._ask("POST", path, inputs_of(page) | typed, RANDOMIZE_SECONDS)

    def sign_in(self, username, password):
        self.send(self.get("/accounts/login/"), {"username": username, "password": password})
        return self

    def run_receipt_script(self, page):
        """Does what receipt.js does, but with one try."""
        found = re.search(r'data-study-id="(.*?)" data-receipt="(.*?)" data-address="(.*?)"', page.text)
        if found:
            study_id, receipt, address = found.groups()
            host = next(cookie.domain for cookie in self.session.cookies)
            self.session.cookies.set(f"receipt-{study_id}", receipt, domain=host)
            with suppress(NoAnswer):
                self.get_once(f"{address}?receipt={receipt}")

    def hand_over(self, study_id):
        """Goes on as a colleague's browser would, which knows nothing of the press of Randomize."""
        self.session.cookies.set(f"awaits-{study_id}", None)

    def path_of(self, page):
        return page.url.removeprefix(self.address)

    def _insist(self, method, path, data=None):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(NoAnswer):
                return self._ask(method, path, data, PAGE_SECONDS)
            self.resent += method == "POST"
            time.sleep(RETRY_SECONDS)
        raise AssertionError(f"{method} {path} never got an answer.")

    def _ask(self, method, path, data, seconds):
        is_randomize = path.endswith("/randomize/")
        if is_randomize:
            self.randomizing.set()
        status = None
        start = time.monotonic()
        with suppress(requests.RequestException):
            answer = self.session.request(
                method,
                self.address + path,
                data=data,
                headers={"Origin": self.address} if method == "POST" else {},
                timeout=seconds,
                allow_redirects=method == "GET",
            )
            status = answer.status_code
        end = time.monotonic()
        gave_up = status is None and end - start >= seconds
        self.waits.append(Wait(is_randomize, start, end, status, gave_up))
        if status is None or status >= 500:
            raise NoAnswer
        assert status < 400, f"{method} {path} gave {status}: {text_of(answer)}"
        return answer


def text_of(page):
    return " ".join(re.sub("<[^>]*>", " ", page.text.partition("<main")[2]).split())[:600]


@dataclass
class Told:
    """What the pages acknowledged about one patient."""

    # The first that the site learned, by which the patient is treated.
    arm: str | None = None
    years: list[str] = field(default_factory=list)
    deviations: list[str] = field(default_factory=list)
    envelope: int | None = None
    # The rest is the site's own experience, which the database does not hold.
    arms_met: set[str] = field(default_factory=set, compare=False)
    opened_at: datetime | None = field(default=None, compare=False)
    saw_draw: bool = field(default=False, compare=False)

    def learn(self, arm):
        self.arm = self.arm or arm
        self.arms_met.add(arm)

    def read(self, page):
        if found := re.search(r'Treatment</dt><dd class="big">(.*?)<', page.text):
            self.learn(html.unescape(found[1]))
            self.saw_draw |= " by envelope " not in page.text


class Envelopes:
    """The site's box of sealed envelopes, issued through the statistician's page."""

    def __init__(self, statistician, at_least, query, study):
        [(site, zone)] = query(f"SELECT id, time_zone FROM trial_site WHERE number = {SITE}")
        for _ in range(0, at_least, MAX_BATCH):
            form = statistician.get("/envelopes/")
            statistician.send(form, {"site": str(site), "count": str(MAX_BATCH)})
        rows = query(
            f"SELECT number, code, arm FROM randomization_envelope WHERE site_id = {site} ORDER BY 1"
        )
        self.sealed = deque((number, code, study.arm(arm).name) for number, code, arm in rows)
        self.zone = ZoneInfo(zone)

    def open_next(self, mine):
        """Gives what must be typed to record it."""
        assert self.sealed, "The site has run out of envelopes."
        number, code, arm = self.sealed.popleft()
        mine.envelope = number
        mine.learn(arm)
        mine.opened_at = datetime.now(self.zone)
        return {
            "envelope-number": str(number),
            "envelope-code": code,
            "envelope-day": f"{mine.opened_at:%Y-%m-%d}",
            "envelope-time": f"{mine.opened_at:%H:%M}",
        }


def enter_patients(browser, told, envelopes=None):
    """Without end, pausing after each acknowledged write."""
    for number in count():
        typed = facts(age=str(30 + number * 7 % 35), gcs_motor=str(1 + number % 4)) | {":do": "submit"}
        page = browser.send(browser.get(f"/screening/sites/{SITE}/new/"), typed)
        study_id = page.url.split("/")[-2]
        assert study_id not in told, f"{study_id} was given to two patients."
        mine = told[study_id] = Told()
        yield
        _randomize(browser, page, study_id, mine)
        if mine.arm is None:
            assert envelopes, f"Randomize gave no arm for {study_id}, and the site has no envelopes."
            if number % 2:
                browser.hand_over(study_id)
            _record_envelope(browser, study_id, mine, envelopes.open_next(mine))
        yield
        forms = f"/subjects/{study_id}/forms"
        for years, kind in (("11", "window"), ("12", "ct")):
            page = browser.get(f"{forms}/baseline/demographics/")
            mine.read(browser.send(page, {"education_years": years, ":do": "draft"}))
            mine.years.append(years)
            yield
            page = browser.get(f"{forms}/logs/deviation/new/")
            mine.read(browser.send(page, {"deviation_kind": kind, ":do": "draft"}))
            mine.deviations.append(kind)
            yield


def _randomize(browser, patient, study_id, mine):
    """Two tries."""
    path = f"/screening/patients/{study_id}/randomize/"
    for _ in range(2):
        with suppress(NoAnswer):
            answer = browser.post_once(patient, {"confirmed": "on"}, path)
            assert answer.is_redirect, f"{path} was refused: {text_of(answer)}"
            page = browser.get_once(answer.headers["Location"])
            if "Was an envelope opened?" in page.text:
                # Not yet, and sending this form says so.
                page = browser.post_once(page, {}, browser.path_of(page))
            mine.read(page)
            browser.run_receipt_script(page)
        if mine.arm:
            return
        time.sleep(RETRY_SECONDS)


def _record_envelope(browser, study_id, mine, typed):
    patient = f"/screening/patients/{study_id}/"
    mine.read(browser.get(patient))
    answer = browser.post(browser.get(f"{patient}envelope/"), typed)
    if not answer.is_redirect:
        # It asks whether this is what happened. It is.
        mine.read(answer)
        answer = browser.post(answer, typed | {"envelope-confirmed": "on"})
    mine.read(browser.follow(answer))


def stored(query, study):
    """The same, from the database: each record as it stands, and each change of one from the trail."""
    found = {
        study_id: Told(arm and study.arm(arm).name, envelope=envelope)
        for study_id, arm, envelope in query(
            "SELECT study_id, assignment.arm, envelope.number FROM trial_subject AS subject "
            "LEFT JOIN randomization_assignment AS assignment ON subject_id = subject.id "
            "LEFT JOIN randomization_envelope AS envelope ON envelope.id = envelope_id"
        )
    }
    for study_id, years in query(
        "SELECT study_id, new->'values'->>'education_years' FROM audit_entry AS entry "
        "JOIN trial_subject AS subject ON subject.id = entry.subject_id "
        "JOIN crfs_record AS record ON record.id = row_id AND table_name = 'crfs_record' AND form = 'demographics' "
        "ORDER BY entry.id"
    ):
        found[study_id].years.append(years)
    for study_id, kind in query(
        "SELECT study_id, record.values->>'deviation_kind' FROM crfs_record AS record "
        "JOIN trial_subject AS subject ON subject.id = subject_id WHERE form = 'deviation' ORDER BY instance"
    ):
        found[study_id].deviations.append(kind)
    return found
