from datetime import timedelta
from uuid import uuid4

from crfs.actions import set_removed
from crfs.actions.status import rebuild_status
from crfs.casebooks.casebook import Casebook
from crfs.models import Record
from crfs.scheduling.slots import NEEDS_WORK, Status
from crfs.selectors import slots_for
from crfs.selectors.slots import UNFINISHED, counted_slots
from hobit import clock
from hobit.audit.actions import WORKER
from tests.helpers import enroll, save


def test_the_lists_of_many_subjects_give_each_form_the_status_that_its_subjects_page_does(coordinator, user):
    recent = enroll(coordinator).subject
    with clock.pretend(clock.now() - timedelta(40)):
        earlier = enroll(coordinator).subject

    def stored(visit, form, *, instance=1, submitted=True, comment=None):
        record = save(earlier, visit, form, {}, coordinator, submit=False, instance=instance)
        changes = {"submitted_at": clock.now(), "submitted_by": coordinator} if submitted else {}
        findings = {} if comment is None else {"a/range/1": {"message": "High.", "comment": comment}}
        Record.objects.filter(pk=record.pk).update(findings=findings, **changes)
        return record

    stored("day1", "labs")
    stored("day2", "labs", submitted=False)
    stored("day3", "labs", comment="")
    stored("day4", "labs", comment="It is so")
    set_removed(record=stored("day5", "labs"), removed=True, reason="In error", by=coordinator)
    stored("logs", "deviation", instance=uuid4())
    stored("logs", "deviation", instance=uuid4(), submitted=False)

    def statuses(slots):
        return {(slot.subject, slot.visit.name, slot.form.name): slot.status for slot in slots}

    # Those records were changed behind the actions' back.
    rebuild_status(subject=earlier, by=WORKER)
    subjects = [recent, earlier]
    manager = user("data_manager")
    whole = statuses(slot for subject in subjects for slot in slots_for(manager, Casebook(subject)))
    assert [whole[earlier, f"day{day}", "labs"].name for day in range(1, 6)] == [
        "SUBMITTED",
        "DRAFT",
        "OPEN_CHECKS",
        "SUBMITTED",
        "OVERDUE",
    ]
    assert statuses(counted_slots(manager, subjects)) == whole
    unfinished = {
        place: status for place, status in whole.items() if status in (*NEEDS_WORK, Status.UPCOMING)
    }
    assert statuses(counted_slots(manager, subjects, states=UNFINISHED)) == unfinished
