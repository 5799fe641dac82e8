"""Held email, the alarm for a vacant role, the readiness page, and removing a role's last holder."""

import re
import shutil
from datetime import timedelta

import pytest
from django.core import mail as django_mail
from django.db import DatabaseError, transaction

from demo.details import DEVICE, SPONSOR
from hobit import clock
from hobit.accounts.actions import create_user, grant_role, revoke_role
from hobit.accounts.actions.accounts import invite_user
from hobit.accounts.actions.departures import revoke_with_notice
from hobit.accounts.models import Grant, Link, User
from hobit.accounts.roles import Role
from hobit.accounts.vacancies import DUTIES
from hobit.audit.actions import WORKER, acting
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.models import HeldMail, Mail
from hobit.outbox.recipients import holders
from hobit.outbox.tasks import send_due_mail
from hobit.trial.actions import create_site
from hobit.trial.models import Site
from operations.health.checks import stored_items
from operations.readiness.selectors import sections_for
from operations.readiness.tasks import raise_alarms
from operations.readiness.vacancies import alarming_vacancies
from regulatory.actions import record_document, set_activation
from regulatory.definition import current_requirements
from regulatory.details.actions import add_device, record_facility, record_sponsor
from tests.helpers import PASSWORD, at_once, enroll
from tests.hobit.test_outbox import smtp  # noqa: F401

pytestmark = pytest.mark.usefixtures("second_monitor")

LEADERS = ["administrator", "principal_investigator", "project_manager"]


def vacate(role, site=None):
    for grant in Grant.objects.filter(role=role, site=site, revoked_at=None):
        revoke_role(grant=grant, reason="Left", by=WORKER)


def appoint(role, site=None, name="successor"):
    person = create_user(
        username=name, name=name, email=f"{name}@example.invalid", password=PASSWORD, by=WORKER
    )
    grant_role(user=person, role=role, site=site, by=WORKER)
    return person


def write_to(*to, occasion="case", link=None):
    queue_mail(
        occasion=occasion,
        to=to,
        title=f"Private {occasion}",
        template="reports/mail/failed.txt",
        context={"problem": "Private <text>"},
        link=link,
        by=WORKER,
    )


def readers_of(words):
    recipients = Mail.objects.filter(title__contains=words).values_list("recipient", flat=True)
    return sorted(recipient.partition("@")[0] for recipient in recipients)


def roles_health():
    return next(item for item in stored_items() if item.name == "roles")


def alarms():
    return [str(vacancy) for vacancy in alarming_vacancies()]


def lacks(reader, site=None):
    [section] = [section for section in sections_for(reader) if section.site == site]
    return {lack.title: lack for lack in section.lacks}


def new_site():
    return create_site(number=4, name="Site 4", country="US", time_zone="America/Chicago", by=WORKER)


def suspend_every_site(manager):
    for site in Site.objects.all():
        set_activation(site=site, is_active=False, reason="Not yet", by=manager)


def test_mail_for_a_vacant_role_is_held_once_and_goes_in_order_to_its_next_holder():
    vacate(Role.DATA_MANAGER)
    with clock.pretend(clock.now().replace(year=2025, month=3, day=4)):
        for occasion in ("first", "first", "second"):
            write_to(holders(Role.DATA_MANAGER), holders(Role.STATISTICIAN), occasion=occasion)
    send_due_mail()
    assert readers_of("Private") == ["statistician"] * 2
    assert (HeldMail.objects.count(), roles_health().state) == (2, "failing")

    successor = appoint(Role.DATA_MANAGER)
    assert roles_health().state == "ok"
    send_due_mail()
    send_due_mail()
    first, second = [message for message in django_mail.outbox if message.to == [successor.email]]
    assert first.subject == "[HOBIT synthetic] Private first (held since 4 Mar 2025)"
    assert "Private second" in second.subject
    assert "written on 4 Mar 2025" in first.body and "Private <text>" in first.body
    assert not HeldMail.objects.filter(released_at=None).exists()


def test_held_mail_cannot_be_rewritten():
    vacate(Role.DATA_MANAGER)
    write_to(holders(Role.DATA_MANAGER))
    with pytest.raises(DatabaseError), transaction.atomic():
        HeldMail.objects.update(roles="assessor")


def test_an_empty_list_is_silent_and_a_personal_link_never_goes_to_a_role():
    write_to()
    assert (Mail.objects.count(), HeldMail.objects.count(), alarms()) == (0, 0, [])
    with pytest.raises(ValueError, match="personal link"):
        write_to(holders(Role.MONITOR), link=Link())


def test_a_sites_held_mail_goes_to_no_other_site_and_to_nobody_twice(site, user):
    vacate(Role.MONITOR, site)
    write_to(holders(Role.MONITOR, site=site), user("data_manager"))
    appoint(Role.MONITOR, Site.objects.get(number=2))
    send_due_mail()
    assert alarms() == [f"Monitor at {site}"]
    grant_role(user=user("data_manager"), role=Role.MONITOR, site=site, by=WORKER)
    send_due_mail()
    assert (readers_of("Private"), alarms()) == (["data_manager"], [])


def test_an_invitation_counts_only_once_it_is_accepted(real_trial, user):
    vacate(Role.MEDICAL_MONITOR)
    administrator = user("administrator")
    invitee = invite_user(
        username="new", name="New", email="new@example.invalid", role=Role.MEDICAL_MONITOR, by=administrator
    )
    write_to(holders(Role.MEDICAL_MONITOR))
    send_due_mail()
    assert (readers_of("Private"), alarms()) == ([], ["Internal medical monitor"])
    assert lacks(administrator)["Internal medical monitor"].remedy.who == "New"
    assert "Invitation not yet accepted" in lacks(administrator)

    invitee.set_password(PASSWORD)
    with acting(invitee):
        invitee.save()
    send_due_mail()
    assert (readers_of("Private"), alarms()) == (["new"], [])
    assert "Invitation not yet accepted" not in lacks(administrator)


def test_the_leaders_get_one_alarm_a_day_for_each_vacancy_however_much_is_held(browse):
    vacate(Role.DATA_MANAGER)
    raise_alarms()
    assert readers_of("Nobody has") == []
    for site in Site.objects.all():
        write_to(holders(Role.DATA_MANAGER, site=site), occasion=f"case {site.number}")
        raise_alarms()
    assert readers_of("Nobody has the role Data manager") == LEADERS
    for name in LEADERS:
        home = browse(name).get("/").text
        assert "<li>Data manager</li>" in home and "Private" not in home
    assert "Nobody has" not in browse("executive").get("/").text
    for alarm in Mail.objects.filter(title__contains="Nobody has"):
        assert not re.search("Private|Site", alarm.title + alarm.body)
    with clock.pretend(clock.now() + timedelta(days=1)):
        raise_alarms()
    assert readers_of("Nobody has") == sorted(LEADERS * 2)


def test_an_alarm_with_nobody_to_hear_it_is_not_held_and_still_fails_health():
    for name in LEADERS:
        vacate(Role(name))
    raise_alarms()
    raise_alarms()
    assert (readers_of("Nobody has"), HeldMail.objects.count(), roles_health().state) == ([], 0, "failing")


@pytest.mark.parametrize(
    ("vacant", "addressed", "is_secret"),
    [
        ([Role.MEDICAL_MONITOR], [Role.MEDICAL_MONITOR], False),
        ([Role.STATISTICIAN], [Role.STATISTICIAN], False),
        ([Role.DSMB_MEMBER], [Role.DSMB_MEMBER], False),
        ([Role.DSMB_MEMBER, Role.DSMB_LIAISON], [Role.DSMB_LIAISON, Role.DSMB_MEMBER], False),
        ([Role.EXECUTIVE, Role.DATA_MANAGER], [Role.DATA_MANAGER, Role.EXECUTIVE], False),
        ([Role.COORDINATOR, Role.INVESTIGATOR], [Role.COORDINATOR, Role.INVESTIGATOR], False),
        ([Role.COORDINATOR], [Role.COORDINATOR], True),
    ],
)
def test_nothing_that_the_leaders_see_shows_that_revealing_mail_is_held(
    vacant, addressed, is_secret, site, browse
):
    def seen():
        raise_alarms()
        pages = [client.get(address).text for address in ("/", "/readiness/")]
        emails = Mail.objects.filter(recipient__in=[f"{name}@example.invalid" for name in LEADERS])
        untokened = [re.sub(r'value="[^"]*"', "", page) for page in pages]
        return untokened, emails.count(), roles_health(), alarms()

    client = browse("principal_investigator")
    for role in vacant:
        vacate(role, holders(role, site=site).site)
    before = seen()
    write_to(holders(*addressed, site=site, is_secret=is_secret))
    assert HeldMail.objects.count() == 1
    assert seen() == before


def test_one_safety_monitor_raises_the_alarm_while_the_trial_runs_with_no_case(second_monitor, user):
    assert alarms() == []
    revoke_role(grant=second_monitor.grants.get(), reason="Left", by=WORKER)
    assert (alarms(), roles_health().state) == (["Second medical safety monitor"], "failing")
    suspend_every_site(user("project_manager"))
    assert alarms() == []


def test_only_the_statistician_hears_of_mail_held_for_the_board():
    vacate(Role.DSMB_MEMBER)
    write_to(holders(Role.DSMB_MEMBER))
    raise_alarms()
    with clock.pretend(clock.now() + timedelta(days=1)):
        raise_alarms()
    assert readers_of("Nobody has") == ["statistician"]


def test_a_vacant_safety_role_fails_health_once_there_is_an_active_site_or_a_subject(user, site):
    manager = user("project_manager")
    suspend_every_site(manager)
    vacate(Role.MEDICAL_MONITOR)
    assert roles_health().state == "ok"
    set_activation(site=site, is_active=True, reason="Ready", by=manager)
    assert (roles_health().state, alarms()) == ("failing", ["Internal medical monitor"])
    enroll(user("coordinator"))
    suspend_every_site(manager)
    assert roles_health().state == "failing"


def test_a_site_that_has_not_opened_raises_no_alarm_and_its_mail_waits():
    site = new_site()
    write_to(holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site))
    assert alarms() == []
    appoint(Role.COORDINATOR, site)
    send_due_mail()
    assert readers_of("Private") == ["successor"]


@pytest.mark.long
def test_a_new_site_lacks_everything_and_each_reader_gets_only_links_that_they_may_follow(user, browse):
    site = new_site()
    assert list(lacks(user("project_manager"), site)) == [
        "Site coordinator or Site investigator",
        "Site investigator",
        "Outcome assessor",
        "Approvals and documents",
        "Delegation and training",
        "Facility and devices, for safety reports",
        "Activation",
    ]
    for name in LEADERS:
        client = browse(name)
        page = client.get("/readiness/").text
        addresses = re.findall(r'class="remedy"><a href="([^"]+)"', page)
        assert {client.get(address.replace("&amp;", "&")).status_code for address in addresses} == {200}
        assert ("IRB" in page) == (name != "administrator")
    invitation = browse("administrator").get(
        lacks(user("administrator"), site)["Outcome assessor"].remedy.address
    )
    assert 'value="assessor" selected' in invitation.text and f'value="{site.pk}" selected' in invitation.text


def test_untrained_staff_are_named_to_the_project_manager(user, site):
    appoint(Role.COORDINATOR, site)
    assert (
        "successor (Delegation to" in lacks(user("project_manager"), site)["Delegation and training"].detail
    )
    assert "successor" not in lacks(user("administrator"), site)["Delegation and training"].detail


def test_the_home_panel_goes_when_nothing_is_lacking(user, browse):
    manager = user("project_manager")
    client = browse("project_manager")
    record_sponsor(answers=SPONSOR, by=manager)
    revoke_role(grant=user("deputy").grants.get(), reason="Left", by=WORKER)
    assert "Check readiness" in client.get("/").text
    assert list(lacks(manager)) == ["Second medical safety monitor"]
    appoint(Role.SAFETY_MONITOR)
    today = clock.now().date()
    for site in Site.objects.all():
        facility = {"name": "Hospital", "address": "1 Test Street", "phone": "000"}
        record_facility(site=site, answers=facility, by=manager)
        add_device(site=site, answers=DEVICE | {"name": "Chamber 1", "serial_number": "SN-1"}, by=manager)
        for document in current_requirements().documents:
            record_document(
                site=site,
                name=document.name,
                reference="On file",
                valid_from=today - timedelta(days=9),
                valid_until=today + timedelta(days=300),
                by=manager,
            )
    assert "Check readiness" not in client.get("/").text
    assert "Nothing is lacking" in client.get("/readiness/").text


def test_a_study_without_safety_needs_fewer_roles(user, site, study_folder, settings):
    for role in (Role.MEDICAL_MONITOR, Role.SAFETY_MONITOR, Role.EXECUTIVE, Role.DSMB_LIAISON):
        vacate(role)
    vacate(Role.INVESTIGATOR, site)
    assert len(alarms()) == 5
    settings.HOBIT_STUDY = shutil.copytree(
        study_folder, study_folder.with_name("plain"), ignore=shutil.ignore_patterns("safety.toml")
    )
    assert (alarms(), lacks(user("administrator"))) == ([], {})


def test_activating_a_site_warns_of_what_is_lacking_and_goes_ahead(browse):
    site = new_site()
    vacate(Role.MEDICAL_MONITOR)
    client = browse("project_manager")
    address = "/regulatory/sites/4/activate/"
    page = client.get(address).text
    assert "Internal medical monitor." in page and "Site investigator." in page
    assert client.post(address, {"reason": "Approved"}).status_code == 302
    assert alarms() == ["Internal medical monitor", f"Site investigator at {site}"]


def test_mail_that_went_to_no_server_does_not_show_that_mail_works(user, browse, request):
    administrator = user("administrator")
    assert "set SMTP_URL" in browse("administrator").post("/readiness/test-email/", follow=True).text
    request.getfixturevalue("real_trial")
    write_to(administrator)
    send_due_mail()
    assert Mail.objects.get().sent_at
    assert "No mail server" in lacks(administrator)["Working email"].detail
    request.getfixturevalue("smtp")
    assert "has not accepted" in lacks(administrator)["Working email"].detail


def test_a_test_email_shows_whether_the_server_accepts_mail(smtp, user, browse, settings):  # noqa: F811
    manager = user("project_manager")
    client = browse("project_manager")
    with clock.pretend(clock.now()):
        client.post("/readiness/test-email/")
        client.post("/readiness/test-email/")
    send_due_mail()
    assert "ConnectionRefusedError" in client.get("/readiness/").text
    assert "not going out" in lacks(manager)["Working email"].detail
    smtp.start()
    with clock.pretend(clock.now() + timedelta(minutes=2)):
        send_due_mail()
    assert [message["To"] for message in smtp.handler] == [manager.email]
    assert "accepted your test" in client.get("/readiness/").text
    assert "Working email" not in lacks(manager)
    settings.EMAIL_PORT += 1
    assert "has not accepted" in lacks(manager)["Working email"].detail


def test_every_role_has_a_duty_to_name():
    assert set(DUTIES) == set(Role)


@pytest.mark.parametrize("path", ["deactivate/", "roles/{grant}/revoke/"])
def test_removing_a_last_holder_warns_needs_a_confirmation_and_tells_the_other_leaders(path, user, browse):
    holder = user("medical_monitor")
    address = f"/people/{holder.pk}/" + path.format(grant=holder.grants.get().pk)
    client = browse("administrator")
    assert "nobody is left to review and code a serious event" in client.get(address).text
    assert "Check this box" in client.post(address, {"reason": "Left"}).text
    assert alarms() == []
    confirmed = {"reason": "Left", "is_confirmed": "on"}
    assert client.post(address, confirmed).status_code == 302
    # Sent twice, it tells nobody twice.
    client.post(address, confirmed)
    assert alarms() == ["Internal medical monitor"]
    assert readers_of("must take over") == ["principal_investigator", "project_manager"]


def test_removing_one_of_two_holders_warns_only_for_safety_monitors(user, browse):
    client = browse("administrator")
    deputy = appoint(Role.MEDICAL_MONITOR)
    assert client.post(f"/people/{deputy.pk}/deactivate/", {"reason": "Left"}).status_code == 302
    assert readers_of("must take over") == []
    arbiter = user("deputy")
    assert "nobody to arbitrate" in client.get(f"/people/{arbiter.pk}/deactivate/").text


def test_the_access_review_marks_each_only_holder(browse):
    client = browse("principal_investigator")
    before = client.get("/access/").text.count("Only holder")
    appoint(Role.MEDICAL_MONITOR)
    assert client.get("/access/").text.count("Only holder") == before - 1


def test_of_two_holders_removed_at_once_the_second_needs_a_confirmation(committing):
    appoint(Role.MEDICAL_MONITOR)
    administrator = User.objects.get(username="administrator")
    grants = Grant.objects.filter(role=Role.MEDICAL_MONITOR)
    outcomes = at_once(
        [
            lambda grant=grant: revoke_with_notice(grant=grant, reason="Left", by=administrator)
            for grant in grants
        ]
    )
    assert sum(isinstance(outcome, Refused) for outcome in outcomes) == 1
    assert grants.filter(revoked_at=None).count() == 1
