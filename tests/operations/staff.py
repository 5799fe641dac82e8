"""Site staff at a real web server. When a page fails they send it again, as the error page tells them to."""

import html
import re
import time
from dataclasses import dataclass, field
from itertools import count

import requests

from tests.helpers import facts, inputs_of

PATIENCE_SECONDS = 240


class Browser:
    def __init__(self, address, certificate=True):
        self.address, self.session, self.resent = address.rstrip("/"), requests.Session(), 0
        self.session.trust_env, self.session.verify = False, certificate

    def get(self, path):
        return self._insist("GET", path)

    def send(self, page, typed, path=None):
        """The page's form with these answers. Gives the page that it leads to."""
        path = path or page.url.removeprefix(self.address)
        answer = self._insist("POST", path, data=inputs_of(page) | typed, headers={"Origin": self.address})
        assert answer.is_redirect, f"{path} was refused: {text_of(answer)}"
        return self.get(answer.headers["Location"])

    def sign_in(self, username, password):
        self.send(self.get("/accounts/login/"), {"username": username, "password": password})
        return self

    def _insist(self, method, path, **options):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            try:
                answer = self.session.request(
                    method, self.address + path, timeout=60, allow_redirects=method == "GET", **options
                )
                if answer.status_code < 500:
                    assert answer.status_code < 400, f"{method} {path} gave {answer.status_code}."
                    return answer
            except requests.RequestException:
                pass
            self.resent += method == "POST"
            time.sleep(0.5)
        raise AssertionError(f"{method} {path} never got an answer.")


def text_of(page):
    return " ".join(re.sub("<[^>]*>", " ", page.text.partition("<main")[2]).split())[:600]


@dataclass
class Told:
    """What the pages acknowledged about one patient."""

    arm: str | None = None
    years: list[str] = field(default_factory=list)
    deviations: list[str] = field(default_factory=list)


def enter_patients(browser, told):
    """Without end, pausing after each acknowledged write."""
    for number in count():
        typed = facts(age=str(30 + number * 7 % 35), gcs_motor=str(1 + number % 4)) | {":do": "submit"}
        page = browser.send(browser.get("/screening/sites/1/new/"), typed)
        study_id = page.url.split("/")[-2]
        assert study_id not in told, f"{study_id} was given to two patients."
        mine = told[study_id] = Told()
        yield
        page = browser.send(page, {"confirmed": "on"}, f"/screening/patients/{study_id}/randomize/")
        mine.arm = html.unescape(re.search(r'Treatment</dt><dd class="big">(.*?)<', page.text)[1])
        yield
        forms = f"/subjects/{study_id}/forms"
        for years, kind in (("11", "window"), ("12", "ct")):
            page = browser.get(f"{forms}/baseline/demographics/")
            browser.send(page, {"education_years": years, ":do": "draft"})
            mine.years.append(years)
            yield
            browser.send(
                browser.get(f"{forms}/logs/deviation/new/"), {"deviation_kind": kind, ":do": "draft"}
            )
            mine.deviations.append(kind)
            yield


def stored(query, study):
    """The same, from the database: each record as it stands, and each change of one from the trail."""
    found = {
        study_id: Told(arm and study.arm(arm).name)
        for study_id, arm in query(
            "SELECT study_id, arm FROM trial_subject AS subject "
            "LEFT JOIN randomization_assignment ON subject_id = subject.id"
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
