import io
import itertools
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from html.parser import HTMLParser
from pathlib import Path
from threading import Barrier
from unittest.mock import patch
from uuid import uuid4

from django.db import connection, transaction
from pypdf import PdfReader

from crfs.actions import Entry, save_record
from crfs.casebooks.casebook import Casebook
from crfs.entry.review import review
from crfs.models import Record
from demo.staff import make_ready
from hobit import clock
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.models import User
from hobit.audit.actions import shell_user
from hobit.errors import HobitError
from randomization.actions.assignment import randomize
from randomization.actions.screening import screen_patient
from regulatory.actions import record_document, record_training
from regulatory.selectors import staff_of
from tests.type_sizes import SMALLEST_TYPE, text_and_sizes

HOBIT = str(Path(sys.executable).with_name("hobit"))
PASSWORD = "only-for-tests"


def ago(**duration):
    return (clock.now() - timedelta(**duration)).isoformat()


def facts(**changes):
    """An eligible patient."""
    return {
        "age": "34",
        "sex": "male",
        "injured_at": ago(hours=3),
        "admitted_at": ago(hours=2),
        "mechanism": "blunt",
        "major_surgery": "0",
        "gcs_eye": "1",
        "gcs_verbal": "untestable",
        "gcs_motor": "4",
        "left_pupil_reacts": "1",
        "right_pupil_reacts": "1",
        "marshall": "2",
        "prior_deficit": "0",
        "spinal_injury": "0",
        "inr": "1.1",
        "consent": "signed",
        "consented_at": ago(minutes=10),
    } | changes


def make_ready_for_good(site):
    """Tests travel in time, so the IRB approval and the course that expires are renewed from 2018 to 2045."""
    manager = User.objects.get(username="project_manager")
    staff = list(staff_of(site))
    with clock.pretend(datetime(2018, 1, 1, 12, tzinfo=UTC)):
        make_ready(site, staff, manager)
        for year in range(2019, 2045):
            record_document(
                site=site, name="irb_approval", reference="Renewal", valid_from=date(year, 1, 1), by=manager
            )
    for year in range(2021, 2045, 3):
        with clock.pretend(now := datetime(year, 1, 1, 12, tzinfo=UTC)):
            for user in staff:
                record_training(site=site, user=user, course="gcp", completed_on=now.date(), by=manager)


def screen(by, **changes):
    site = by.current_grants[0].site
    return screen_patient(site=site, request_key=uuid4(), entry=Entry(facts(**changes)), by=by)


def enroll(by, **changes):
    return randomize(subject=screen(by, **changes), revision=1, by=by)


def enroll_many(by, count):
    return [
        enroll(by, age=str(16 + number * 7 % 50), gcs_motor=str(1 + number % 4)) for number in range(count)
    ]


def save(subject, visit, form, typed, by, *, submit=True, reason="", instance=1):
    """Saves on top of whatever revision is stored."""
    stored = (
        isinstance(instance, int)
        and Record.objects.filter(subject=subject, visit=visit, form=form, instance=instance).first()
    )
    entry = Entry(typed, stored.revision if stored else 0, submit)
    return save_record(
        subject=subject, visit=visit, form=form, instance=instance, entry=entry, reason=reason, by=by
    )


def at_once(jobs):
    """Runs each job on a connection of its own, from one starting line. A refusal is returned, not raised."""
    start = Barrier(len(jobs))

    def run(job):
        try:
            connection.ensure_connection()
            start.wait(30)
            return job()
        except HobitError as error:
            return error
        finally:
            connection.close()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(run, jobs))


def last_refreshes(client, address, panel, work):
    """With `work` done before each of a page's queries in turn: the answers where the panel stops."""

    def interrupt(execute, *query):
        nonlocal to_go
        to_go -= 1
        if to_go == -1:
            work()
        return execute(*query)

    pages = []
    for turn in itertools.count():
        to_go = turn
        with transaction.atomic(), connection.execute_wrapper(interrupt):
            page = client.get(address).text
            was_done = to_go < 0
            to_go = -1
            transaction.set_rollback(True)
        if not was_done:
            break
        assert f'id="{panel}"' in page
        pages.append(page)
    return [page for page in pages if f'"outerHTML" id="{panel}"' not in page]


def eventually(find, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)
    return found


@lru_cache(maxsize=64)
def _pdf_pages(content):
    pages = []
    for page in PdfReader(io.BytesIO(content)).pages:
        text, sizes = text_and_sizes(page)
        assert all(size >= SMALLEST_TYPE for size in sizes), f"Type under 8 points: {sorted(sizes)}"
        pages.append(" ".join(text.split()))
    return pages


def pdf_pages(content):
    """Crawls meet the same file again and again, so each is read once."""
    return list(_pdf_pages(bytes(content)))


class _Inputs(HTMLParser):
    def __init__(self):
        super().__init__()
        self.sent = {}
        self._select = None
        self._open = None

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        name = given.get("name")
        if tag == "input" and name and ("checked" in given or given.get("type") not in ("radio", "checkbox")):
            self.sent.setdefault(name, []).append(given.get("value", ""))
        elif tag == "select":
            self._select = name
        elif tag == "option" and self._select and ("selected" in given or self._select not in self.sent):
            self.sent[self._select] = [given.get("value", "")]
            self._open = None if "value" in given else self._select
        elif tag == "textarea":
            self.sent[name] = [""]
            self._open = name

    def handle_data(self, data):
        if self._open:
            self.sent[self._open][0] += data

    def handle_endtag(self, tag):
        self._open = None
        if tag == "select":
            self._select = None


def inputs_of(response):
    """What a browser would send from the page, untouched."""
    parser = _Inputs()
    parser.feed(response.text)
    return parser.sent


def enroll_in_arm(arm, by, **changes):
    with patch("randomization.actions.assignment.pick", return_value=arm):
        return enroll(by, **changes).subject


def behind_the_triggers(statement):
    """As a superuser could: no trigger or foreign key of the tables that it names sees the statement."""
    with transaction.atomic(), connection.cursor() as cursor:
        # A table cannot be altered while checks on it are waiting.
        connection.check_constraints()
        cursor.execute(
            "SELECT tgrelid::regclass::text, tgname FROM pg_trigger "
            "WHERE tgenabled = 'A' AND tgrelid::regclass::text = ANY(%s)",
            [re.findall(r"\w+", statement)],
        )
        triggers = cursor.fetchall()
        for table, trigger in triggers:
            cursor.execute(f"ALTER TABLE {table} DISABLE TRIGGER {trigger}")
        cursor.execute(
            f"SET LOCAL session_replication_role = replica; {statement}; RESET session_replication_role"
        )
        for table, trigger in triggers:
            cursor.execute(f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER {trigger}")


def save_anyway(subject, visit, form, typed, by, *, is_new=False):
    """Submits, leaving any failed check for later. `is_new` adds a record to a form that repeats."""
    casebook = Casebook(subject)
    record = None if is_new else next(iter(casebook.records(visit, form)), None)
    found = review(casebook, visit, casebook.catalog.current(form), typed, record).findings
    typed = typed | {f"later:{finding.name}": "1" for finding in found}
    return save(subject, visit, form, typed, by, reason="As it happened", instance=uuid4() if is_new else 1)


def appoint(username, role, site=None):
    by = shell_user()
    new = create_user(
        username=username, name=username, email=f"{username}@example.invalid", password=None, by=by
    )
    grant_role(user=new, role=role, site=site, by=by)
    return new
