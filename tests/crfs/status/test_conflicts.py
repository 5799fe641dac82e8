import pytest

from crfs.entry.review import review
from crfs.models import Dcr
from hobit.audit.actions import WORKER
from monitoring.actions.checks import check_subject
from tests.crfs.status import stories
from tests.crfs.status.stories import day, on_day

DIED = stories.ending("died", 10)
# What is on record, what contradicts it, and the field that is doubted.
CONFLICTS = {
    "a later death at discharge": (DIED, stories.death_in_hospital(11), "discharge_death_date"),
    "a later death at day 30": (DIED, stories.day30(30, died=11), "day30_death_date"),
    "a later death on the event": (DIED, stories.fatal_event(9, died=11), "ae_death_date"),
    "a later death at the end": (stories.death_in_hospital(9), DIED, "death_date"),
    "discharged after death": (DIED, stories.discharge(11), "discharge_date"),
    "alive at day 30": (DIED, stories.day30(30), "day30_checked_on"),
    "interviewed after death": (DIED, stories.interview(91, 5), "gose_date"),
    "lost, but dead": (stories.death_in_hospital(9), stories.ending("lost", 5), "last_contact_date"),
    "ended before the discharge": (stories.discharge(20), stories.ending("lost", 15), "last_contact_date"),
}


def warnings_on(story, news):
    visit, form, typed = news
    casebook = story.casebook
    found = review(casebook, visit, casebook.catalog.current(form), typed).notices
    return {finding.key: finding.message for finding in found if finding.message.startswith("This says that")}


def conflict_dcrs():
    return Dcr.objects.filter(check_name__startswith="status:")


@pytest.mark.parametrize(("known", "news", "field"), CONFLICTS.values(), ids=CONFLICTS)
def test_a_conflict_shows_as_it_is_typed_and_becomes_one_dcr_that_a_removal_closes(story, known, news, field):
    with on_day(95):
        story.enter(known)
        assert list(warnings_on(story, news)) == [field]

        record = story.enter(news)
        check_subject(subject=story.subject, by=WORKER)
        dcr = conflict_dcrs().get()
        assert (dcr.form, dcr.key, dcr.status) == (record.form, field, Dcr.Status.OPEN)

        story.remove(record)
        assert conflict_dcrs().get().status == Dcr.Status.CLOSED


@pytest.mark.parametrize(("known", "news", "field"), CONFLICTS.values(), ids=CONFLICTS)
def test_the_order_of_entry_changes_neither_the_reading_nor_the_dcr(story, user, known, news, field):
    other = stories.Story(user)
    with on_day(95):
        story.enter(known)
        story.enter(news)
        other.enter(news)
        assert len(warnings_on(other, known)) == 1
        other.enter(known)
        assert story.status.vital == other.status.vital
    assert [dcr.key for dcr in conflict_dcrs()] == [field, field]


def test_the_safer_reading_holds_while_sources_conflict(story):
    with on_day(31):
        story.enter(stories.day30(30))
        story.enter(stories.ending("died", 12))
        story.enter(stories.death_in_hospital(10))
        assert story.status.died_on == day(10)
        assert story.status.last_contact.on == day(0)


def test_sources_that_agree_raise_nothing(story):
    with on_day(31):
        for news in (stories.fatal_event(8), stories.death_in_hospital(10), stories.day30(30, died=10), DIED):
            assert warnings_on(story, news) == {}
            story.enter(news)
    assert not conflict_dcrs()


def test_the_assessor_is_not_told_which_form_contradicts_the_interview(story):
    with on_day(95):
        story.enter(stories.fatal_event(1, died=2))
        [message] = warnings_on(story, stories.interview(91, 5)).values()
    assert "another form says that the subject died on" in message
    assert "dverse" not in message


def test_a_correction_closes_the_dcr(story):
    with on_day(31):
        story.enter(DIED)
        record = story.enter(stories.death_in_hospital(11))
        story.correct(record, stories.death_in_hospital(10))
    assert conflict_dcrs().get().status == Dcr.Status.CLOSED
