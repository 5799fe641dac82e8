"""A site's consent forms, and the delegation to take consent."""

from datetime import date
from decimal import Decimal

import pytest

from demo.staff import make_ready
from hobit.errors import Refused
from hobit.outbox.models import Mail
from regulatory import actions
from regulatory.models import Delegation, Document, Task
from regulatory.readiness import Readiness
from regulatory.selectors import form_needing_reconsent
from regulatory.tasks import send_expiry_reminders
from tests.helpers import enroll, inputs_of

TODAY = date(2025, 6, 2)
NEW_DOCUMENT = "/regulatory/sites/4/documents/new/"


def reconsent_needed_from(site):
    form = form_needing_reconsent(site)
    return form.valid_from if form else None


@pytest.fixture
def record(site, manager):
    def document(valid_from=TODAY, name="consent_form", **more):
        return actions.record_document(
            site=site, name=name, reference="IRB 7", valid_from=valid_from, by=manager, **more
        )

    return document


def test_consent_is_needed_again_from_the_latest_standing_form_that_asks_for_it(
    record, site, manager, django_assert_num_queries
):
    record(date(2025, 5, 1))
    assert reconsent_needed_from(site) is None
    latest = record(date(2025, 3, 1), needs_reconsent=True)
    record(date(2025, 1, 1), needs_reconsent=True)
    with django_assert_num_queries(1):
        assert reconsent_needed_from(site) == date(2025, 3, 1)
    actions.withdraw(filing=latest, reason="Another site's", by=manager)
    assert reconsent_needed_from(site) == date(2025, 1, 1)


def test_followers_hear_of_each_consent_form_and_commit_with_it(record, site, manager, monkeypatch):
    heard = []
    monkeypatch.setattr(actions.documents, "_consent_form_listeners", [])
    actions.after_consent_form_change(lambda at, by: heard.append((at, by, reconsent_needed_from(at))))
    for name, needs_reconsent in (("licence", False), ("consent_form", True)):
        document = record(name=name, needs_reconsent=needs_reconsent)
        actions.withdraw(filing=document, reason="Wrong", by=manager)
    assert heard == [(site, manager, TODAY), (site, manager, None)]

    def refuse(site, by):
        raise Refused("Not now.")

    actions.after_consent_form_change(refuse)
    with pytest.raises(Refused):
        record()
    assert not Document.objects.filter(site=site, withdrawn_at=None)


@pytest.mark.parametrize(
    ("reference", "version"),
    [
        ("Version 2.1", Decimal("2.1")),
        ("v3", Decimal(3)),
        ("ver. 1.05", Decimal("1.05")),
        ("12", None),
        ("Version 2.1.3", None),
        ("Version 2 of protocol version 4", None),
        ("Version 2b", None),
        ("Version 2025", None),
    ],
)
def test_a_reference_gives_a_version_only_if_it_says_nothing_else(reference, version):
    assert Document(reference=reference).known_version == version
    assert Document(reference=reference, version=Decimal(9)).known_version == 9


def test_the_page_takes_a_version_and_the_tick_for_a_consent_form_only(site, browse):
    client = browse("project_manager")
    plain = {"name": "consent_form", "reference": "IRB 7", "valid_from": "2025-05-01"}
    assert "It has no version number" in client.post(NEW_DOCUMENT, plain, follow=True).text
    typed = plain | {"version": "2.1", "needs_reconsent": "on"}
    for slip, words in [
        ({"name": "licence"}, "only a consent form has a version number"),
        ({"version": "2.1.3"}, "Enter a number"),
    ]:
        page = client.post(NEW_DOCUMENT, typed | slip)
        assert words in page.text
        assert inputs_of(page)["version"] == [(typed | slip)["version"]]
    page = client.post(NEW_DOCUMENT, typed, follow=True)
    assert "IRB 7; version 2.1; subjects must consent again" in page.text
    assert "It has no version number" not in page.text


@pytest.mark.parametrize("version", ["-1", "1000", "2.0001"])
def test_a_version_that_could_not_be_stored_as_given_is_refused(record, version):
    with pytest.raises(Refused, match="Give the version as a number below 1000"):
        record(version=Decimal(version))


def test_each_pair_of_dates_delegates_its_own_task_and_no_other(site, coordinator, browse):
    client = browse("project_manager")
    address = f"/regulatory/sites/4/staff/{coordinator.pk}/"
    client.post(address, {"consent_from": "2025-06-01"})
    readiness = Readiness.of(coordinator, site)
    assert readiness.consent_delegation.is_valid
    assert readiness.delegation in readiness.lacking
    client.post(address, {"valid_from": "2025-05-01"})
    given = Delegation.objects.filter(site=site).values_list("task", "valid_from")
    assert sorted(given) == [("consent", date(2025, 6, 1)), ("randomize", date(2025, 5, 1))]


def test_ending_one_task_leaves_the_other_and_by_default_all_end(site, coordinator, manager, browse):
    make_ready(site, [coordinator], manager)
    client = browse("project_manager")
    address = f"/regulatory/sites/4/staff/{coordinator.pk}/end/"
    client.post(address, {"task": "consent", "reason": "Retraining"})
    assert not Readiness.of(coordinator, site).consent_delegation.is_valid
    assert enroll(coordinator)
    actions.record_delegation(site=site, user=coordinator, task=Task.CONSENT, valid_from=TODAY, by=manager)
    client.post(address, {"reason": "Left"})
    assert not Readiness.of(coordinator, site).has_delegation_to_end


def test_a_delegation_to_take_consent_is_reminded_of_before_it_expires(site, coordinator, manager):
    last_day = date(2025, 6, 5)
    for task in (Task.RANDOMIZE, Task.CONSENT):
        actions.record_delegation(
            site=site, user=coordinator, task=task, valid_from=TODAY, valid_until=last_day, by=manager
        )
    send_expiry_reminders()
    titles = Mail.objects.filter(recipient=coordinator.email).values_list("title", flat=True)
    assert sorted(title.partition("Site 4: ")[2] for title in titles) == [
        "Delegation to randomize of coordinator4 expires on 5 Jun 2025",
        "Delegation to take consent of coordinator4 expires on 5 Jun 2025",
    ]
