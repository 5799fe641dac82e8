"""What the blinded roles enter, and who then learns of it."""

import csv
import re

import pytest
import time_machine

from hobit import clock
from hobit.audit.actions import WORKER
from monitoring.actions.checks import check_subject
from monitoring.models import Deviation
from reports.selectors.listings import INELIGIBLE_KINDS
from tests.helpers import enroll, save_anyway
from tests.test_blinding import crawl

BLEEDS = "sah epidural subdural contusion petechial intraventricular unevacuated third_ventricle"


@pytest.fixture
def stopped_clock():
    """An entry page is signed with the time at which it was opened."""
    with time_machine.travel(clock.now(), tick=False):
        yield


@pytest.fixture
def read(coordinator, user):
    """The central class of a subject who needed class III, and had it by the site's read."""
    subject = enroll(coordinator, gcs_motor="5", marshall="3").subject

    def as_class(marshall):
        typed = {f"central_{name}": "0" for name in BLEEDS.split()}
        typed |= {"central_read_on": str(subject.day_zero), "central_quality": "good"}
        typed |= {"central_cisterns": "normal", "central_shift": "0", "central_fracture": ["none"]}
        typed |= {"central_marshall": marshall}
        save_anyway(subject, "central_read", "central_ct", typed, user("ct_reader"))
        check_subject(subject=subject, by=WORKER)
        return subject

    return as_class


def test_a_disagreement_is_listed_for_those_who_see_both_reads_at_that_site(read, browse):
    subject = read("2")
    for role in ("data_manager", "monitor", "coordinator"):
        client = browse(role)
        assert 'href="/central-reads/"' in client.get("/deviations/").text
        assert subject.study_id in client.get("/central-reads/").text
        rows = list(csv.reader(client.get("/central-reads.csv").text.splitlines()))
        assert rows[1:] == [
            [
                subject.study_id,
                "1",
                "Marshall class",
                "III: cisterns compressed or absent, shift up to 5 mm",
                "II: cisterns present, shift up to 5 mm",
            ]
        ]
    for address in ("/central-reads/", "/central-reads.csv"):
        assert subject.study_id not in browse("monitor2").get(address, {"site": 1}).text
        assert subject.study_id not in browse("data_manager").get(address, {"site": 2}).text
        assert browse("ct_reader").get(address).status_code == 403
    assert "/central-reads/" not in browse("project_manager").get("/deviations/").text


def test_a_read_that_undoes_eligibility_counts_as_ineligible_until_it_is_corrected(read, browse):
    read("2")
    assert Deviation.objects.get(withdrawn_at=None).kind in INELIGIBLE_KINDS
    for *_, body in crawl(browse("ct_reader"), []).values():
        assert "by the central read" not in str(body).lower()
        assert "/deviations/" not in str(body)
    subject = read("3")
    assert Deviation.objects.get().withdrawn_at is not None
    assert subject.study_id not in browse("data_manager").get("/central-reads/").text


def test_the_project_manager_classifies_an_assessors_unblinding_and_the_assessor_learns_nothing(
    stopped_clock, subject, user, browse
):
    typed = {
        "unblinded_on": str(subject.day_zero),
        "unblinded_how": "told_by_family",
        "unblinded_certainty": "knows",
    }
    save_anyway(subject, "contacts", "assessor_unblinding", typed, user("assessor"), is_new=True)
    assessor = browse("assessor")
    manager = browse("project_manager")
    before = crawl(assessor, [])

    check_subject(subject=subject, by=WORKER)
    deviation = Deviation.objects.get()
    address = f"/deviations/{deviation}/"
    assert address in manager.get("/").text
    page = manager.get(address).text
    assert "Assessor unblinded by the subject or family" in page
    assert "How sure are you? I know the treatment." in page
    for link in set(re.findall(r'<a [^>]*?href="(/[^"]*)"', page)):
        assert manager.get(link, follow=True).status_code == 200, link
    manager.post(address, {"grade": "major", "reason": "It was a dive", "seen": deviation.fingerprint})

    assert Deviation.objects.get().grade == "major"
    assert "Open the form" in browse("data_manager").get(address).text
    assert crawl(assessor, []) == before
