"""An order to revise the consent form: the sites' tasks, their email, and cancelling."""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from threading import Barrier

import pytest
from django.db import transaction
from django.urls import reverse

from hobit import clock
from hobit.accounts.models import Grant
from hobit.accounts.permissions import NotAllowed
from hobit.celery import app
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.actions import lock_subject
from hobit.trial.models import Site
from regulatory.actions import record_document, set_activation, withdraw
from regulatory.reconsent.actions import cancel_order, order_reconsent
from regulatory.reconsent.models import ReconsentOrder
from regulatory.reconsent.selectors import site_tasks
from regulatory.reconsent.tasks import chase_revised_forms
from tests.helpers import at_once, enroll

NOW = datetime(2025, 6, 2, 19, tzinfo=UTC)
PROGRESS = "/regulatory/reconsent/"
HEADING = "The consent form is being revised"
THOSE_WHO_ACT = {"coordinator", "investigator", "project_manager"}


def day(number):
    return NOW.date() + timedelta(number)


def on_day(number):
    return clock.pretend(NOW + timedelta(number))


def task_of(site_number):
    [task] = site_tasks(Site.objects.filter(number=site_number))
    return task


def told(words):
    """Who got an email with these words in its title, once for each email."""
    addresses = Mail.objects.filter(title__contains=words).values_list("recipient", flat=True)
    return sorted(address.partition("@")[0] for address in addresses)


@pytest.fixture
def record(manager):
    def form(version, valid_from, reference="IRB 7", **more):
        return record_document(
            site=Site.objects.get(number=1),
            name="consent_form",
            reference=reference,
            valid_from=valid_from,
            version=version and Decimal(version),
            by=manager,
            **more,
        )

    return form


@pytest.fixture
def order(record, manager):
    with on_day(-100):
        record("1", day(-100))
    return order_reconsent(reason="Seizures in case S-1", by=manager)


def test_only_those_who_manage_enrollment_order_and_cancel_and_each_needs_a_reason(order, user, manager):
    for act in (order_reconsent, lambda **given: cancel_order(order=order, **given)):
        with pytest.raises(NotAllowed):
            act(reason="A risk", by=user("executive"))
        with pytest.raises(Refused, match="Give a reason"):
            act(reason="  ", by=manager)
    assert order_reconsent(reason="A risk", by=user("principal_investigator")) != order


def test_a_site_is_asked_reminded_and_reported_once_each(order):
    assert "regulatory.reconsent.tasks.chase_revised_forms" in app.conf.beat_schedule
    assert told("] Site 1 must record a revised consent form by 2 Jul 2025") == sorted(THOSE_WHO_ACT)
    for number, is_reminded, is_reported in ((22, 0, 0), (23, 1, 0), (30, 1, 0), (31, 1, 1), (40, 1, 1)):
        with on_day(number):
            chase_revised_forms()
        assert told("Due soon: Site 1") == sorted(THOSE_WHO_ACT) * is_reminded
        assert told("Overdue: Site 1") == sorted(THOSE_WHO_ACT | {"principal_investigator"}) * is_reported
    assert len(told("] Site 1 must")) == 3
    assert not Mail.objects.filter(body__contains="S-1")


def test_the_task_is_on_the_home_page_until_the_form_is_recorded(order, record, browse):
    for role in (*THOSE_WHO_ACT, "principal_investigator"):
        page = browse(role).get("/").text
        assert HEADING in page and "by 2 Jul 2025" in page
        assert ("Record the form of Site 1" in page) == (role in ("investigator", "project_manager"))
    assert "Record the form of Site 2" not in browse("investigator").get("/").text
    record("2", day(0))
    assert HEADING not in browse("coordinator").get("/").text
    assert HEADING in browse("coordinator2").get("/").text


@pytest.mark.parametrize(
    ("version", "first_day", "more", "is_revised"),
    [
        ("2", 0, {}, True),
        ("2", 9, {}, True),
        (None, 3, {"reference": "Amendment 2"}, True),
        ("1", 3, {"reference": "Yearly renewal"}, False),
        (None, 3, {}, False),
        ("0.9", -300, {}, False),
        ("0.9", 3, {}, False),
        ("2", -1, {"needs_reconsent": True}, True),
    ],
)
def test_only_a_new_form_completes_the_task(order, record, version, first_day, more, is_revised):
    with on_day(3):
        record(version, day(first_day), **more)
    assert task_of(1).is_open != is_revised


def test_a_site_with_no_form_on_file_cannot_answer_with_the_old_one(record, manager, browse):
    order_reconsent(reason="A risk", by=manager)
    typed = {"name": "consent_form", "reference": "IRB 7", "valid_from": day(0), "version": "1"}
    page = browse("investigator").post(reverse("add_site_document", args=[1]), typed, follow=True)
    assert "does not count as the revised consent form" in page.text
    record("1", day(1))
    assert task_of(1).is_open
    revised = record("2", day(2))
    assert task_of(1).form.document == revised


def test_withdrawing_the_form_reopens_the_task_with_its_deadline(order, record, manager):
    with on_day(3):
        form = record("2", day(3))
        chase_revised_forms()
        withdraw(filing=form, reason="Another site's", by=manager)
        chase_revised_forms()
    assert task_of(1).due_on == date(2025, 7, 2)
    assert Mail.objects.filter(body__contains="open again").count() == 3


def test_a_site_that_opens_later_has_the_full_time(site, order, manager):
    assert [task.site.number for task in site_tasks()] == [1, 2, 3]
    with on_day(50):
        set_activation(site=site, is_active=True, reason="Ready", by=manager)
        chase_revised_forms()
    assert task_of(4).due_on == day(80)
    assert told("Site 4 must") == ["coordinator4", "investigator4", "project_manager"]


def test_a_site_with_no_staff_still_has_its_task(manager):
    Grant.objects.filter(site__number=1).update(revoked_at=clock.now())
    order_reconsent(reason="A risk", by=manager)
    assert task_of(1).is_open
    assert told("Site 1 must") == ["project_manager"]


def test_a_second_order_keeps_the_earlier_deadline_and_one_form_answers_both(order, record, manager):
    assert order_reconsent(reason=order.reason, by=manager) == order
    with on_day(5):
        record("2", day(5))
    with on_day(10):
        second = order_reconsent(reason="Another risk", by=manager)
        assert (task_of(1).due_on, task_of(2).due_on) == (day(40), day(30))
        assert len(told("Site 2 must")) == 6
        cancel_order(order=second, reason="The same risk", by=manager)
        assert (task_of(1).due_on, task_of(2).due_on) == (None, day(30))
        assert Mail.objects.filter(body__contains="Site 2 must still record").count() == 3
        order_reconsent(reason="A third risk", by=manager)
        record_document(
            site=task_of(2).site,
            name="consent_form",
            reference="v3",
            valid_from=day(10),
            needs_reconsent=True,
            by=manager,
        )
        assert not task_of(2).is_open


def test_an_order_is_cancelled_on_its_page_once(order, browse, manager):
    client = browse("principal_investigator")
    address = f"{PROGRESS}{order.pk}/cancel/"
    assert address in client.get(PROGRESS).text
    assert client.post(address, {"reason": ""}).status_code == 200
    for reason in ("Wrong case", "Sent twice"):
        assert client.post(address, {"reason": reason})["Location"] == PROGRESS
    cancel_order(order=order, reason="From an old page", by=manager)
    assert ReconsentOrder.objects.get().cancel_reason == "Wrong case"
    assert site_tasks() == []
    assert told("Site 1: an order") == sorted(THOSE_WHO_ACT)
    assert HEADING not in client.get("/").text


def test_the_study_sets_the_deadline_and_must_have_a_consent_form(study_folder, amend_study, manager):
    file = study_folder / "regulatory.toml"
    file.write_text("revised_consent_days = 10\n")
    amend_study({})
    order_reconsent(reason="A risk", by=manager)
    file.write_text("documents = []\n")
    amend_study({"[trial]": "[trial]\n"})
    assert task_of(1).due_on == day(10)
    with pytest.raises(Refused, match="no document named 'consent_form'"):
        order_reconsent(reason="Another risk", by=manager)


@pytest.mark.long
def test_two_callers_that_each_hold_a_subjects_lock_make_one_order(committing, user, manager):
    subjects = [enroll(user("coordinator"), age=age).subject for age in ("30", "50")]
    both_locked = Barrier(2)

    def confirm(subject):
        with transaction.atomic():
            lock_subject(subject)
            both_locked.wait(30)
            return order_reconsent(reason="A risk", by=manager)

    orders = at_once([lambda subject=subject: confirm(subject) for subject in subjects])
    assert orders == [ReconsentOrder.objects.get()] * 2
