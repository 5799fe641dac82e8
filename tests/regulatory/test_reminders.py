from datetime import UTC, date, datetime, timedelta

from hobit import clock
from hobit.celery import app
from hobit.outbox.models import Mail
from regulatory.actions import end_delegation, record_delegation, record_document, record_training
from regulatory.tasks import send_expiry_reminders

START = date(2025, 1, 1)
END = date(2025, 12, 31)


def sent_with(days_left):
    """Late in the site's evening, when it is the next day in UTC."""
    before = list(Mail.objects.values_list("pk", flat=True))
    with clock.pretend(datetime(2026, 1, 1, 6, tzinfo=UTC) - timedelta(days_left)):
        send_expiry_reminders()
    return sorted(
        (message.recipient.partition("@")[0], message.title.partition("] ")[2])
        for message in Mail.objects.exclude(pk__in=before)
    )


def test_each_reminder_of_a_document_goes_once_to_the_site_and_the_project_manager(site, manager):
    record_document(site=site, name="licence", reference="1", valid_from=START, valid_until=END, by=manager)
    title = "Site 4: Investigator's medical license expires on 31 Dec 2025"
    told = [(name, title) for name in ("coordinator4", "investigator4", "project_manager")]
    assert [sent_with(days) for days in (61, 60, 60, 31, 30, 7, 0, -1)] == [
        [],
        told,
        [],
        [],
        told,
        told,
        [],
        [],
    ]
    assert "hobit.regulatory.tasks.send_expiry_reminders" in app.conf.beat_schedule


def test_only_the_latest_reminder_is_sent_and_none_after_a_renewal(site, coordinator, manager):
    person = {"site": site, "user": coordinator, "by": manager}
    record_delegation(valid_from=START, valid_until=END, **person)
    record_training(course="gcp", completed_on=START, expires_on=END, **person)
    assert sent_with(20) == [
        (name, f"Site 4: {what} of coordinator4 expires on 31 Dec 2025")
        for name in ("coordinator4", "investigator4", "project_manager")
        for what in ("Delegation to randomize", "Good clinical practice")
    ]
    record_delegation(valid_from=END + timedelta(1), **person)
    record_training(course="gcp", completed_on=date(2025, 6, 1), **person)
    assert sent_with(7) == []


def test_nobody_is_reminded_of_the_training_of_someone_whose_delegation_was_ended(site, coordinator, manager):
    person = {"site": site, "user": coordinator, "by": manager}
    record_delegation(valid_from=START, **person)
    record_training(course="gcp", completed_on=START, expires_on=END, **person)
    end_delegation(reason="Left", **person)
    assert sent_with(7) == []
