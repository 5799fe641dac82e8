"""Change a subject's arm and treatment data: what a blinded role can reach must stay the same to the letter."""

import re
from datetime import UTC, date, datetime, timedelta
from html import unescape
from urllib.parse import urljoin
from uuid import uuid4

import pytest
import time_machine
from django.urls import reverse

from crfs.actions import set_removed
from crfs.actions.attestations import sign, verify_record
from crfs.actions.dcrs import move_dcrs, raise_dcr
from crfs.actions.locks import lock_data, unlock
from crfs.casebooks.casebook import Casebook
from crfs.models import Dcr, Record
from crfs.scheduling.slots import slots_of
from demo.answers.follow_up import interview
from demo.answers.treatment import session
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.outbox.models import Mail
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from monitoring.actions.checks import check_subject
from tests.helpers import PASSWORD, behind_the_triggers, enroll_in_arm, pdf_pages, save

RANDOMIZED = datetime(2025, 6, 2, 14, tzinfo=UTC)
NOW = RANDOMIZED + timedelta(days=92)
# Made afresh for every page.
TOKENS = re.compile(r'(name="(?:csrfmiddlewaretoken|:?request_key|signing)" value=")[^"]*|\.r[0-9a-f]{18}')


def crawl(client, addresses):
    """Follows every link from the home page, and tries the given addresses too."""
    seen = {}
    waiting = ["/", *addresses]
    while waiting:
        if (address := waiting.pop()) in seen:
            continue
        page = client.get(address)
        is_pdf = page["Content-Type"] == "application/pdf"
        if address.startswith("/audit/"):
            # The crawl's own downloads are on the trail, so it asks for the subject's entries alone.
            page = client.get(re.sub(r"\?.*", "", address), {"subject": Subject.objects.get().study_id})
        body = pdf_pages(page.content) if is_pdf else TOKENS.sub("", page.text)
        seen[address] = page.status_code, page.get("Location"), page.get("Content-Disposition"), body
        links = [] if is_pdf else re.findall(r'<a [^>]*?href="([^"#]+)"', page.text)
        # The calendar goes on for ever.
        waiting += [
            urljoin(address, unescape(link)) for link in links if not re.search(r"month=(?!2025)", link)
        ]
    return seen


def guessable(subject):
    addresses = [
        f"/subjects/{subject}/{ending}" for ending in ("", "assignment/", "treatment/", "casebook.pdf")
    ]
    for slot in slots_of(Casebook(subject)):
        if slot.form.reveals_arm:
            addresses += [slot.address + ending for ending in ("", "new/", "1/", "1/history/")]
    return [
        *addresses,
        f"/screening/patients/{subject}/",
        "/allocation/",
        "/enrolment/",
        "/reports/",
        "/work/",
    ]


def treat_differently(subject, user):
    coordinator = user("coordinator")
    monitor = user("monitor")
    behind_the_triggers(f"UPDATE randomization_assignment SET arm = 8 WHERE subject_id = {subject.pk}")
    subject = Subject.objects.get(pk=subject.pk)
    typed = {
        "session": session(current_study().arm(8), 1, RANDOMIZED + timedelta(hours=1)),
        "hourly": {"hours.t202506021500.fio2": "100"},
        "treatment_end": {"treatment_end_reason": "lungs", "treatment_ended_at": NOW.isoformat()},
    }
    slots = {
        slot.form.name: slot for slot in reversed(list(slots_of(Casebook(subject)))) if slot.form.reveals_arm
    }
    for name, slot in slots.items():
        instance = uuid4() if slot.form.repeats else 1
        save(
            subject, slot.visit.name, name, typed.get(name, {}), coordinator, submit=False, instance=instance
        )
    given = save(
        subject,
        "treatment",
        "session",
        session(current_study().arm(8), 2, RANDOMIZED + timedelta(hours=13)),
        coordinator,
        instance=uuid4(),
    )
    verify_record(record=given, keys=given.data_keys, by=monitor)
    sign(
        records=[given],
        as_casebook=False,
        signing=uuid4(),
        username="investigator",
        password=PASSWORD,
        by=user("investigator"),
    )
    lock_data(subject=subject, record=given, by=user("data_manager"))
    raise_dcr(subject=subject, visit="day1", form="hourly", text="Why 100%?", request_key=uuid4(), by=monitor)
    check_subject(subject=subject, by=WORKER)


@pytest.fixture
def subject(coordinator, user):
    with clock.pretend(RANDOMIZED):
        enrolled = enroll_in_arm(1, coordinator)
    with time_machine.travel(NOW, tick=False):
        save(enrolled, "month3", "gose", interview(6, date(2025, 9, 1)), user("assessor"))
        for visit, form in (("month3", "gose"), ("central_read", "central_ct")):
            raise_dcr(
                subject=enrolled,
                visit=visit,
                form=form,
                text="Sure?",
                request_key=uuid4(),
                by=user("monitor"),
            )
        check_subject(subject=enrolled, by=WORKER)
        yield enrolled


@pytest.mark.parametrize(
    ("role", "pages_at_least"),
    [
        ("assessor", 20),
        ("ct_reader", 10),
        ("safety_monitor", 1),
        ("executive", 2),
        ("principal_investigator", 2),
    ],
)
def test_nothing_that_a_blinded_role_sees_depends_on_the_arm(role, pages_at_least, subject, user, browse):
    client = browse(role)
    addresses = guessable(subject)
    mail = Mail.objects.count()
    before = crawl(client, addresses)
    treat_differently(subject, user)
    assert crawl(client, addresses) == before
    assert sum(status == 200 for status, *_ in before.values()) >= pages_at_least
    assert Mail.objects.count() == mail


@pytest.mark.parametrize(("role", "differs"), [("project_manager", False), ("monitor", True)])
def test_the_comparison_tells_a_role_that_knows_the_arm_from_one_that_does_not(
    role, differs, subject, user, browse
):
    def look():
        pages = [
            TOKENS.sub("", client.get(address).text)
            for address in ("/", "/subjects/", "/work/", f"/subjects/{subject}/")
        ]
        return [*pages, pdf_pages(client.get(f"/subjects/{subject}/casebook.pdf").content)]

    client = browse(role)
    before = look()
    treat_differently(subject, user)
    assert [one != other for one, other in zip(before, look(), strict=True)] == [differs] * 5


@pytest.mark.parametrize("role", ["project_manager", "assessor", "ct_reader", "monitor"])
def test_reasons_and_comments_of_those_who_know_the_arm_reach_no_one_who_does_not(
    role, subject, user, browse
):
    coordinator = user("coordinator")
    manager = user("data_manager")
    slip = "Told during his third dive"
    for dcr in subject.dcrs.filter(status__in=Dcr.UNRESOLVED):
        move_dcrs(dcrs=[dcr], step="close" if dcr.issued_at else "dismiss", text="Fine", by=manager)
    unknown = dict.fromkeys(
        (
            "race",
            "ethnicity",
            "education_level",
            "employment",
            "other_roles",
            "marital_status",
            "living_situation",
        ),
        "?unknown",
    )
    record = save(
        subject, "baseline", "demographics", unknown | {"education_years": "26"}, coordinator, submit=False
    )
    confirmed = {name: finding | {"comment": slip} for name, finding in record.findings.items()}
    assert Record.objects.filter(pk=record.pk).update(findings=confirmed) and confirmed
    set_removed(record=record, removed=True, reason=slip, by=coordinator)
    for locked in (None, subject.records.get(form="gose")):
        unlock(lock=lock_data(subject=subject, record=locked, by=manager), reason=slip, by=manager)
    set_removed(record=record, removed=False, reason=slip, by=coordinator)

    form = f"/subjects/{subject}/forms/baseline/demographics/1/"
    client = browse(role)
    addresses = (
        form,
        f"{form}history/",
        f"/audit/?subject={subject}",
        f"{reverse('trail_csv')}?subject={subject}",
    )
    pages = [client.get(address).text for address in addresses]
    pages.append(" ".join(pdf_pages(client.get(f"/subjects/{subject}/casebook.pdf").content)))
    assert [slip in page for page in pages] == [role == "monitor"] * 5
    assert "Subject unlocked" in pages[2]
