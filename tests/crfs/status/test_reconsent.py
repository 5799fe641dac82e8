"""What subjects owe after an order to revise the consent form."""

from decimal import Decimal

import pytest
from django.urls import reverse

from crfs.actions.locks import lock_data, lock_trial, unlock
from crfs.actions.moving import move_subject
from crfs.actions.status import rebuild_status
from crfs.casebooks.casebook import Casebook
from crfs.models import StoredStatus
from crfs.scheduling.slots import Status, slots_of
from crfs.selectors.reconsent import count_reconsents
from crfs.status.reconsent import Reconsent, reconsent_of
from hobit.audit.actions import WORKER
from hobit.trial.models import Site
from randomization.actions.assignment import randomize
from regulatory.actions import record_document, withdraw
from regulatory.reconsent.actions import cancel_order, order_reconsent
from regulatory.reconsent.progress import SubjectCounts
from tests.crfs.status import stories
from tests.crfs.status.stories import day, on_day
from tests.crfs.test_pages import queries_to_open_and_save
from tests.helpers import enroll, inputs_of, save_anyway, screen
from tests.studies import boost3 as boost3_study
from tests.studies.conftest import boost3  # noqa: F401
from tests.studies.test_status import first_edition  # noqa: F401

PROGRESS = "/regulatory/reconsent/"


@pytest.fixture
def order(user):
    """Every site has version 1 on file by then."""
    for site in Site.objects.all():
        old_form = {"name": "consent_form", "reference": "v1", "valid_from": day(-100)}
        record_document(site=site, by=user("project_manager"), **old_form)
    return lambda reason="A new risk": order_reconsent(reason=reason, by=user("project_manager"))


@pytest.fixture
def revise(user):
    def record(first_day, version=2, site_number=1):
        return record_document(
            site=Site.objects.get(number=site_number),
            name="consent_form",
            reference="Amendment",
            valid_from=day(first_day),
            version=Decimal(version),
            by=user("project_manager"),
        )

    return record


def standing(story):
    """Where the subject stands, and their log's status. Reading `story.status` checks what is stored."""
    assert story.status
    return reconsent_of(story.casebook), story.slot("logs", "consent_log").status


def consent_on_version(version, number):
    visit, form, typed = stories.later_consent("given", number)
    return visit, form, typed | {"reconsent_version": str(version)}


def test_an_order_is_followed_from_the_sites_form_to_the_subjects_consent(story, site, order, revise, browse):
    with on_day(1):
        treatment = story.treatment
        order()
        assert standing(story) == (Reconsent.AWAITING_FORM, Status.AS_NEEDED)
        assert "Awaiting the site&#39;s revised form" in story.page(browse("coordinator")).text
        assert "Must consent again" in browse("coordinator").get("/subjects/").text
        assert story.treatment == treatment
        assert story.enter(stories.event(1)).is_submitted
    with on_day(10):
        revise(12)
        assert standing(story) == (Reconsent.OWED, Status.UPCOMING)
        assert count_reconsents()[site.pk] == SubjectCounts(owing=1)
    with on_day(27):
        assert standing(story) == (Reconsent.OWED, Status.OVERDUE)
        story.enter(consent_on_version(1, 27))
        assert standing(story) == (Reconsent.OWED, Status.DUE)
        story.enter(consent_on_version(2, 27))
        # The query on the old version was left for later.
        assert standing(story) == (Reconsent.GIVEN, Status.OPEN_CHECKS)
        assert "Must consent again" not in story.page(browse("coordinator")).text
        rebuild_status(subject=story.subject, by=WORKER)
        progress = browse("principal_investigator").get(PROGRESS).context["progress"]
        assert progress.total == SubjectCounts(consented=1)


@pytest.mark.parametrize("reason", ["died", "withdrew", "lost", "completed"])
def test_a_subject_who_has_left_follow_up_owes_nothing(story, site, order, revise, reason):
    with on_day(182):
        order()
        story.enter(stories.ending(reason, 182))
        assert reconsent_of(story.casebook) is None
        revise(182)
        assert standing(story) == (None, Status.AS_NEEDED)
        assert count_reconsents()[site.pk] == SubjectCounts()


def test_withdrawing_the_form_or_cancelling_the_order_undoes_it(story, order, revise, user):
    manager = user("project_manager")
    with on_day(5):
        ordered = order()
        withdraw(filing=revise(5), reason="Not approved yet", by=manager)
        assert standing(story) == (Reconsent.AWAITING_FORM, Status.AS_NEEDED)
        revise(5)
        assert standing(story) == (Reconsent.OWED, Status.DUE)
        cancel_order(order=ordered, reason="Wrong case", by=manager)
        assert standing(story) == (None, Status.AS_NEEDED)


def test_a_second_order_leaves_the_first_form_due_and_then_asks_again(story, order, revise):
    with on_day(5):
        order()
        revise(5)
    with on_day(6):
        order("Another risk")
        assert standing(story) == (Reconsent.AWAITING_FORM, Status.DUE)
        story.enter(consent_on_version(2, 6))
        assert standing(story) == (Reconsent.AWAITING_FORM, Status.SUBMITTED)
        revise(6, version=3)
        assert standing(story) == (Reconsent.OWED, Status.DUE)


def test_a_moved_subject_follows_their_present_site(story, order, revise, user):
    other_site = Site.objects.get(number=2)
    with on_day(5):
        order()
        revise(5)
        move_subject(subject=story.subject, site=other_site, reason="Moved house", by=user("data_manager"))
        assert standing(story) == (Reconsent.AWAITING_FORM, Status.AS_NEEDED)
        assert count_reconsents() == {other_site.pk: SubjectCounts(owing=1)}
        revise(5, site_number=2)
        assert standing(story) == (Reconsent.OWED, Status.DUE)


@pytest.mark.parametrize("is_whole_trial", [False, True])
def test_a_locked_subject_is_not_forgotten(story, order, revise, user, browse, is_whole_trial):
    by = user("data_manager")
    with on_day(5):
        lock = (
            lock_trial(reason="Audit", by=by) if is_whole_trial else lock_data(subject=story.subject, by=by)
        )
        order()
        revise(5)
        assert standing(story) == (Reconsent.OWED, Status.DUE)
        assert "1 locked subject must consent again" in browse("project_manager").get(PROGRESS).text
        unlock(lock=lock, reason="To log consent", by=by)
        story.enter(consent_on_version(2, 5))
        assert standing(story) == (Reconsent.GIVEN, Status.SUBMITTED)


def test_a_subject_enrolled_on_the_old_form_owes_it_even_on_the_new_forms_first_day(
    order, revise, coordinator
):
    def after_entering(subject, version):
        typed = stories.CONSENT | {"consent_version": version}
        save_anyway(subject, "baseline", "consent", typed, coordinator)
        return reconsent_of(Casebook(subject))

    with on_day(0):
        order()
        early = enroll(coordinator).subject
        assert reconsent_of(Casebook(early)) is Reconsent.AWAITING_FORM
    with on_day(0.1):
        revise(0)
        late = enroll(coordinator, age="50").subject
        assert (reconsent_of(Casebook(early)), reconsent_of(Casebook(late))) == (Reconsent.OWED, None)
        # The version on the signed copy settles it, either way.
        assert (after_entering(early, "2"), after_entering(late, "1")) == (None, Reconsent.OWED)


@pytest.mark.long
def test_whoever_screens_is_warned_until_the_revised_form_is_valid(order, revise, coordinator, browse):
    def warnings():
        client = browse("coordinator")
        addresses = [reverse("screen", args=[1]), reverse("patient", args=[screen(coordinator).study_id])]
        return ["being revised" in client.get(address).text for address in addresses]

    with on_day(0):
        assert warnings() == [False, False]
        order()
        assert warnings() == [True, True]
        revise(1)
        assert warnings() == [True, True]
    with on_day(1):
        assert warnings() == [False, False]


def test_an_order_shows_without_a_stored_status_and_one_stored_earlier_still_checks(story, order):
    with on_day(1):
        order()
        stored = StoredStatus.objects.get()
        del stored.content["revised_consent"]
        stored.save()
        assert standing(story)[0] is Reconsent.AWAITING_FORM
        stored.delete()
        assert reconsent_of(story.casebook) is Reconsent.AWAITING_FORM


def test_an_order_adds_no_query_to_a_form(story, order, revise, browse):
    def queries(visit):
        return queries_to_open_and_save(
            browse("coordinator"), story.slot(visit, "neuroworsening").address, {}
        )

    with on_day(5):
        queries("day1")
        before = queries("day2")
        order()
        assert queries("day3") == before
        revise(5)
        assert queries("day4") == before


def test_a_study_with_no_consent_log_gets_the_site_tasks_and_says_what_it_cannot_track(
    first_edition,  # noqa: F811
    user,
    order,
    revise,
    browse,
):
    story = stories.Story(user)
    with on_day(5):
        order()
        assert reconsent_of(story.casebook) is Reconsent.AWAITING_FORM
        assert "Record the form of Site 1" in browse("investigator").get("/").text
        revise(5)
        assert story.status.tasks == ()
        assert "cannot be tracked" in story.page(browse("coordinator")).text
        page = browse("project_manager").get(PROGRESS).text
        assert "cannot be tracked" in page and "To sign" not in page


@pytest.mark.parametrize("consent", ["signed", "exception"])
def test_boost3_tracks_it_in_its_log(boost3, coordinator, order, revise, consent):  # noqa: F811
    with on_day(0):
        patient = boost3_study.screen(coordinator, consent=consent)
        subject = randomize(subject=patient, revision=1, by=coordinator).subject
        order()
    with on_day(1):
        revise(1)
        assert reconsent_of(Casebook(subject)) is Reconsent.OWED
        save_anyway(subject, *consent_on_version(2, 1), coordinator, is_new=True)
        assert next(slots_of(Casebook(subject), ["consent_log"])).note == ""
        assert count_reconsents()[subject.site_id] == SubjectCounts(consented=int(consent == "signed"))


def test_the_log_queries_a_signature_on_the_old_version_and_lists_each_version(story, order, revise, browse):
    def sent(version, number):
        _, _, typed = consent_on_version(version, number)
        return client.post(
            f"{address}new/", inputs_of(client.get(f"{address}new/")) | typed | {":do": "submit"}
        )

    address = reverse("form", args=[story.subject.study_id, "logs", "consent_log"])
    with on_day(5):
        client = browse("coordinator")
        order()
        revise(5)
        assert "The revised consent form, version 2.0, is required" in sent(1, 5).text
        assert sent(1, 4).status_code == 302
        assert sent(2, 5).status_code == 302
        listed = client.get(address).text
    assert "signed · version 1" in listed and "signed · version 2" in listed
