"""Who took consent, and on which version, against the site's file."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from hypothesis import given
from hypothesis import strategies as st

from crfs.actions import EntryRefused
from crfs.definitions.folder import read_folder
from crfs.models import Dcr, Record
from hobit import clock
from hobit.accounts.models import Grant
from hobit.audit.actions import WORKER
from hobit.trial.models import Site, Subject
from hobit.trial.study.files import InvalidStudy
from monitoring.actions.checks import check_subject
from monitoring.models import Deviation
from regulatory import actions
from regulatory.consent import ConsentFile
from regulatory.models import Document, Task
from tests.helpers import behind_the_triggers, enroll_in_arm, inputs_of, save, save_anyway

START = datetime(2025, 6, 2, 15, tzinfo=UTC)
DAY_ZERO = START.date()
SIGNED = {
    "consent_by": "parent",
    "consent_method": "paper",
    "consent_taken_by": "coordinator",
    "consent_taker": "coordinator",
    "consent_version": "2",
    "consent_language": "english",
    "consent_interpreter": "0",
    "consent_copy": "1",
    "hipaa_authorization": "combined",
    "subject_consent": "incapable",
}


@pytest.fixture(autouse=True)
def ten_days_on():
    with clock.pretend(START + timedelta(10)):
        yield


@pytest.fixture
def subject(coordinator):
    with clock.pretend(START):
        return enroll_in_arm(1, coordinator)


@pytest.fixture
def approve(site, user):
    def version(number, day, at=site):
        return actions.record_document(
            site=at,
            name="consent_form",
            reference="IRB 7",
            version=Decimal(number),
            valid_from=DAY_ZERO + timedelta(day),
            by=user("project_manager"),
        )

    return version


@pytest.fixture
def end_delegation(site, user):
    def of(name, at):
        with clock.pretend(at):
            actions.end_delegation(
                site=site, user=user(name), task=Task.CONSENT, reason="Left", by=user("project_manager")
            )

    return of


def deviations(subject):
    check_subject(subject=Subject.objects.get(pk=subject.pk), by=WORKER)
    return sorted(Deviation.objects.filter(withdrawn_at=None).values_list("kind", "occurred_on"))


def own_consent(day, taker, version):
    return SIGNED | {
        "subject_consent": "given",
        "subject_consent_date": str(DAY_ZERO + timedelta(day)),
        "subject_consent_taker": taker,
        "subject_consent_version": version,
    }


def address_of(subject):
    return f"/subjects/{subject}/forms/baseline/consent/"


def test_the_form_suggests_the_sites_staff_delegated_first_and_its_versions_latest_first(
    subject, approve, end_delegation, browse
):
    approve("1", -100)
    approve("2.1", -5)
    approve("9", -5, at=Site.objects.get(number=2))
    end_delegation("coordinator", START)
    page = browse("coordinator").get(address_of(subject)).text
    lists = dict(re.findall(r'<datalist id="(\w+):suggestions">(.*?)</datalist>', page))
    assert re.findall('value="(.*?)"', lists["consent_taker"]) == ["investigator", "coordinator"]
    assert re.findall('value="(.*?)"', lists["consent_version"]) == ["2.1", "1.0"]


@pytest.mark.parametrize("name", ["coordinator, before the dive", "coordinator2", "assessor", "monitor"])
def test_only_a_name_from_the_sites_bedside_staff_is_stored_even_in_a_draft(name, subject, coordinator):
    with pytest.raises(EntryRefused, match="No coordinator or investigator of Site 1 has this name"):
        save(subject, "baseline", "consent", {"consent_taker": name}, coordinator, submit=False)


def test_someone_who_has_left_can_still_be_named(subject, coordinator, user):
    Grant.objects.filter(user=user("investigator")).update(revoked_at=clock.now())
    save(subject, "baseline", "consent", SIGNED | {"consent_taker": "Investigator"}, coordinator)
    assert deviations(subject) == []


def test_both_faults_show_as_typed_never_stop_a_save_and_are_deviations_until_the_file_is_mended(
    subject, site, approve, end_delegation, user, browse
):
    approve("1", -100)
    end_delegation("coordinator", START - timedelta(hours=1))
    client = browse("coordinator")
    typed = inputs_of(client.get(address_of(subject))) | SIGNED
    page = client.post(address_of(subject), typed).text
    assert "coordinator was not delegated to take consent on 2 Jun 2025" in page
    assert "version 2.0 was not approved on 2 Jun 2025" in page
    assert client.post(address_of(subject), typed | {":do": "submit"}).status_code == 302
    assert Record.objects.get(form="consent").findings == {}
    assert deviations(subject) == [("consent_not_delegated", DAY_ZERO), ("consent_version", DAY_ZERO)]

    approve("2", 0)
    actions.record_delegation(
        site=site, user=user("coordinator"), task=Task.CONSENT, valid_from=DAY_ZERO, by=user("investigator")
    )
    assert deviations(subject) == []


def test_each_consent_is_judged_on_its_own_day(subject, coordinator, approve, end_delegation):
    approve("2", -100)
    approve("3", 5)
    # After the representative signed, on the same day.
    end_delegation("coordinator", START)
    save(subject, "baseline", "consent", own_consent(5, "investigator", "2"), coordinator)
    again = {"reconsent_on": "2025-06-08", "reconsent_from": "subject", "reconsent_result": "given"}
    again |= {"reconsent_version": "3", "reconsent_taker": "coordinator"}
    save_anyway(subject, "logs", "consent_log", again, coordinator, is_new=True)
    assert deviations(subject) == [
        ("consent_not_delegated", date(2025, 6, 8)),
        ("consent_version", date(2025, 6, 7)),
    ]


def test_a_blank_taker_is_a_request_and_an_unknown_one_a_deviation(subject, coordinator):
    blank = SIGNED | {"consent_taker": ""}
    save(subject, "baseline", "consent", blank, coordinator)
    assert deviations(subject) == []
    assert Dcr.objects.get(status__in=Dcr.UNRESOLVED).key == "consent_taker"
    save_anyway(subject, "baseline", "consent", blank | {"consent_taker:missing": "unknown"}, coordinator)
    assert deviations(subject) == [("consent_not_delegated", DAY_ZERO)]
    assert not Dcr.objects.filter(status__in=Dcr.UNRESOLVED)


def test_after_a_move_each_consent_is_judged_by_the_site_that_took_it(subject, coordinator, approve, user):
    second = Site.objects.get(number=2)
    approve("1", -100)
    approve("2", -100, at=second)
    save(subject, "baseline", "consent", SIGNED, coordinator)
    behind_the_triggers(f"UPDATE trial_subject SET site_id = {second.pk} WHERE id = {subject.pk}")
    moved = Subject.objects.get(pk=subject.pk)

    with pytest.raises(EntryRefused, match="subject_consent_taker: No coordinator or investigator of Site 2"):
        save_anyway(moved, "baseline", "consent", own_consent(5, "coordinator", "2"), user("coordinator2"))
    save_anyway(moved, "baseline", "consent", own_consent(5, "coordinator2", "2"), user("coordinator2"))

    assert deviations(moved) == [("consent_version", DAY_ZERO)]


def test_the_sites_file_costs_a_consent_form_two_queries_and_other_forms_none(subject, browse):
    client = browse("coordinator")
    for form, answers, expected in (("consent", own_consent(5, "investigator", "2"), 2), ("injury", {}, 0)):
        address = f"/subjects/{subject}/forms/baseline/{form}/"
        with CaptureQueriesContext(connection) as opening:
            typed = inputs_of(client.get(address)) | answers | {":do": "draft"}
        with CaptureQueriesContext(connection) as saving:
            assert client.post(address, typed).status_code == 302
        for queries in (opening, saving):
            assert sum("regulatory_" in query["sql"] for query in queries) == expected


def approved(forms, version, day):
    """Each form is its version, and its first and last day."""
    documents = [
        Document(
            reference="IRB 7",
            version=number,
            valid_from=DAY_ZERO + timedelta(first),
            valid_until=None if last is None else DAY_ZERO + timedelta(last),
        )
        for number, first, last in forms
    ]
    return ConsentFile(Site(), [], [], [], documents).was_approved(version, DAY_ZERO + timedelta(day))


@pytest.mark.parametrize(
    ("forms", "verdict"),
    [
        ([], None),
        ([(None, -9, None)], None),
        ([(1, -9, None), (None, -1, None)], None),
        ([(3, 1, None)], None),
        ([(2, 1, None)], False),
        ([(2, 0, 0)], True),
        ([(2, -9, -1)], False),
        ([(2, -9, None), (3, 0, None)], False),
        ([(2, -9, None), (3, 1, None)], True),
    ],
)
def test_whether_version_2_was_approved_on_day_0_or_the_file_cannot_say(forms, verdict):
    assert approved(forms, 2, 0) is verdict


@given(first_days=st.lists(st.integers(-9, 9), min_size=1, max_size=5), day=st.integers(-9, 9))
def test_from_the_first_form_on_exactly_one_version_is_approved_each_day(first_days, day):
    forms = [(number, first, None) for number, first in enumerate(sorted(first_days))]
    verdicts = [approved(forms, number, day) for number, _, _ in forms]
    assert verdicts.count(True) == (day >= min(first_days))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("consent_taker", "there is no list of suggestions named 'consent_taker'; did you mean"),
        ("consent_takers", "'consent_takers' is for a field of the type 'text'"),
    ],
)
def test_checking_a_study_refuses_a_list_of_suggestions_that_is_unknown_or_unfit(name, message, study_folder):
    file = study_folder / "forms" / "consent_log.toml"
    file.write_text(file.read_text().replace("consent_versions", name))
    with pytest.raises(InvalidStudy, match=rf"fields\[reconsent_version\].suggest: {message}"):
        read_folder(study_folder)
