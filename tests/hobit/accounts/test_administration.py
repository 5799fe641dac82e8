import csv
import io
from datetime import timedelta
from uuid import uuid4

import pytest

from exchange.tokens import create_token, live_token
from hobit import clock
from hobit.accounts.actions import create_user, grant_role, revoke_role
from hobit.accounts.actions.accounts import (
    correct_user,
    invite_user,
    reset_second_factor,
    send_invitation,
    set_active,
)
from hobit.accounts.models import AccessReview, Link, User
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.actions import shell_user
from hobit.errors import Refused
from hobit.trial.models import Site
from regulatory.actions import record_delegation
from tests.helpers import PASSWORD, enroll, inputs_of
from tests.hobit.accounts.steps import (
    CHOSEN,
    FORGOTTEN,
    give_password,
    is_signed_in,
    link_sent_to,
    mail_to,
    stranger,
)

NEWCOMER = {"username": "newcomer", "name": "New <b>comer", "email": "newcomer@example.invalid"}
NEW_SITE = {"number": 4, "name": "Site 4", "country": "ca", "time_zone": "America/Toronto"}


@pytest.fixture
def administrator(user):
    return user("administrator")


def test_an_invited_person_chooses_a_password_through_a_link_that_the_administrator_never_sees(browse, site):
    client = browse("administrator")
    page = client.post("/people/invite/", NEWCOMER | {"role": "monitor", "site": site.pk}, follow=True)
    link = link_sent_to(NEWCOMER["email"])
    newcomer = User.objects.get(username="newcomer")
    for text in (page.text, *(client.get(path).text for path in (f"/people/{newcomer.pk}/", "/audit/", "/"))):
        assert Link.objects.get().token not in text and "<b>" not in text
    assert not is_signed_in(give_password("newcomer", "").client)
    assert stranger().post(link, CHOSEN).client.get("/subjects/").status_code == 200


def test_a_refused_invitation_leaves_no_account_and_keeps_what_was_typed(browse):
    page = browse("administrator").post("/people/invite/", NEWCOMER | {"role": "monitor"})
    assert "Choose a site" in page.text and inputs_of(page)["email"] == [NEWCOMER["email"]]
    assert not User.objects.filter(username="newcomer").exists()


def test_an_invitation_lasts_a_week_and_a_new_one_or_a_new_address_voids_it(administrator, time):
    newcomer = invite_user(role=Role.EXECUTIVE, by=administrator, **NEWCOMER)
    first = link_sent_to(newcomer.email)
    send_invitation(user=newcomer, by=administrator)
    second = link_sent_to(newcomer.email)
    correct_user(
        user=newcomer, name="Newcomer", email="right@example.invalid", reason="Typo", by=administrator
    )
    third = link_sent_to("right@example.invalid")
    assert [stranger().get(link).status_code for link in (first, second, third)] == [410, 410, 200]
    time.shift(timedelta(days=7))
    assert stranger().get(third).status_code == 410


def test_an_administrator_has_no_way_into_an_account_that_is_set_up(administrator, statistician):
    with pytest.raises(Refused, match="only its holder"):
        correct_user(
            user=statistician, name="x", email="mine@example.invalid", reason="Why not", by=administrator
        )
    with pytest.raises(Refused, match="has set a password already"):
        send_invitation(user=statistician, by=administrator)
    assert not Link.objects.exists()


@pytest.mark.parametrize(
    "email",
    ["Administrator@example.invalid", "administrator+stats@example.invalid", "MONITOR@example.invalid"],
)
def test_an_administrator_cannot_invite_their_own_mailbox_or_one_that_has_an_account(email, administrator):
    with pytest.raises(Refused, match="Each person has one account"):
        invite_user(role=Role.STATISTICIAN, by=administrator, **NEWCOMER | {"email": email})


@pytest.mark.parametrize(
    ("role", "witness"), [(Role.STATISTICIAN, "principal_investigator"), (Role.COORDINATOR, "investigator")]
)
def test_someone_who_would_know_the_person_is_told_of_each_role_given(
    role, witness, administrator, site, user
):
    invite_user(role=role, site=site if witness == "investigator" else None, by=administrator, **NEWCOMER)
    assert f"{role.label}" in (body := mail_to(user(witness).email)[0].body) and NEWCOMER["email"] in body


def test_a_real_trial_takes_no_account_with_a_ready_made_password(real_trial):
    with pytest.raises(Refused, match="only its holder"):
        create_user(password=PASSWORD, by=shell_user(), **NEWCOMER)


def test_deactivation_ends_sessions_tokens_and_links_at_once_and_for_good(browse, user):
    monitor = user("monitor")
    theirs = browse("monitor")
    client = browse("administrator")
    unused = browse("monitor")
    token = create_token(name="Script", days=30, may_write=False, request_key=uuid4(), by=monitor)
    stranger().post(FORGOTTEN, {"typed": "monitor"})
    link = link_sent_to(monitor.email)
    assert live_token(token) and is_signed_in(theirs)
    client.post(f"/people/{monitor.pk}/deactivate/", {"reason": "Left", "is_confirmed": "on"})
    assert not live_token(token) and not is_signed_in(theirs)
    assert "do not match" in give_password("monitor").text
    client.post(f"/people/{monitor.pk}/reactivate/", {"reason": "Back"})
    assert not live_token(token) and not is_signed_in(unused) and stranger().get(link).status_code == 410
    assert is_signed_in(give_password("monitor").client)


def test_the_last_administrator_cannot_be_removed(administrator):
    other = invite_user(role=Role.ADMINISTRATOR, by=administrator, **NEWCOMER)
    with pytest.raises(Refused, match="another administrator"):
        set_active(user=administrator, is_active=False, reason="Leaving", by=administrator)
    with pytest.raises(Refused, match="another administrator"):
        reset_second_factor(user=administrator, reason="Lost", by=administrator)
    set_active(user=User.objects.get(pk=other.pk), is_active=False, reason="Left", by=administrator)
    # As a request would that began before the deactivation.
    with pytest.raises(NotAllowed):
        revoke_role(grant=administrator.current_grants[0], reason="In turn", by=other)


def test_the_access_review_lists_who_holds_what_and_who_gave_it(administrator, browse, site, user):
    invite_user(role=Role.MONITOR, site=site, by=administrator, **NEWCOMER | {"name": "=1+1"})
    revoke_role(grant=user("executive").current_grants[0], reason="Left", by=administrator)
    give_password("assessor")
    text = browse("principal_investigator").get("/access/review.csv").content.decode("utf-8-sig")
    rows = {row["username"]: row for row in csv.DictReader(io.StringIO(text))}
    assert set(rows) == {account.username for account in User.objects.all()}
    assert [name for name, row in rows.items() if row["status"] != "held"] == ["executive"]
    taking = [rows["executive"][name] for name in ("status", "taken_away_by", "reason")]
    assert taking == ["taken away", "administrator", "Left"]
    shown = [
        rows["newcomer"][name]
        for name in ("name", "role", "site", "sees_arms", "granted_by", "account", "last_sign_in")
    ]
    assert shown == ["'=1+1", "Monitor", "Site 1", "yes", "administrator", "Invited", ""]
    assert rows["assessor"]["sees_arms"] == "no" and rows["assessor"]["last_sign_in"].endswith("+00:00")


def test_a_review_falls_due_each_quarter_and_records_only_what_the_reviewer_saw(
    administrator, browse, user, time
):
    assert "review is due" not in browse("project_manager").get("/").text
    time.shift(timedelta(days=92))
    client = browse("project_manager")
    assert "review is due" in client.get("/").text
    opened = inputs_of(client.get("/access/")) | {"note": "All known"}
    late = grant_role(user=user("executive"), role=Role.DATA_MANAGER, by=administrator)
    refused = client.post("/access/", opened)
    assert "Look at the list again" in refused.text and not AccessReview.objects.exists()
    client.post("/access/", inputs_of(refused))
    assert late.pk in (review := AccessReview.objects.get()).grants and review.note == "All known"
    assert "review is due" not in client.get("/").text


def test_an_administrators_review_hides_nothing_from_the_other_reviewers(administrator, browse, user, time):
    def review_as(name):
        time.shift(timedelta(minutes=1))
        client = browse(name)
        client.post("/access/", inputs_of(client.get("/access/")) | {"note": "Checked"})

    def news_for(name):
        client = browse(name)
        rows = csv.DictReader(io.StringIO(client.get("/access/review.csv").content.decode("utf-8-sig")))
        news = {row["role"]: row["status"] for row in rows if row["status"] != "held"}
        return (
            news,
            "Only for an hour" in client.get("/access/").text,
            "review is due" in client.get("/").text,
        )

    review_as("project_manager")
    time.shift(timedelta(days=92))
    brief = grant_role(
        user=user("coordinator"), role=Role.INVESTIGATOR, site=Site.objects.first(), by=administrator
    )
    revoke_role(grant=brief, reason="Only for an hour", by=administrator)
    grant_role(user=user("executive"), role=Role.DATA_MANAGER, by=administrator)
    review_as("administrator")
    assert news_for("administrator") == ({}, False, False)
    assert news_for("project_manager") == (
        {"Site investigator": "taken away", "Data manager": "new"},
        True,
        True,
    )
    review_as("principal_investigator")
    assert news_for("project_manager") == ({}, False, False)


def test_a_reactivation_is_told_to_the_holder_and_once_to_each_witness(administrator, coordinator, user):
    grant_role(user=coordinator, role=Role.COORDINATOR, site=Site.objects.get(number=2), by=shell_user())
    for is_active in (False, True, True):
        set_active(user=coordinator, is_active=is_active, reason="On leave", by=administrator)
    for name in ("coordinator", "investigator", "investigator2", "project_manager"):
        assert sum("reactivated" in message.body for message in mail_to(user(name).email)) == 1, name


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"number": 1}, "site number 1 already"),
        ({"name": "site 2"}, "named site 2 already"),
        ({"country": "1"}, "two letters"),
        ({"time_zone": "CST"}, "valid choice"),
    ],
)
def test_a_site_is_added_in_the_browser_or_refused_with_the_reason(change, problem, browse):
    client = browse("administrator")
    assert problem in client.post("/sites/new/", NEW_SITE | change).text
    client.post("/sites/new/", NEW_SITE)
    assert Site.objects.filter(number=4, country="CA", time_zone="America/Toronto").exists()


def test_a_sites_clock_can_be_corrected_only_until_it_has_screened(browse, subject):
    client = browse("administrator")
    moved = NEW_SITE | {"reason": "Wrong zone"}
    assert "would move recorded times" in client.post("/sites/1/correct/", moved).text
    client.post("/sites/2/correct/", moved)
    assert list(Site.objects.filter(time_zone="America/Toronto").values_list("number", flat=True)) == [2]


def test_an_invitation_cannot_be_moved_unseen_or_once_its_holder_may_randomize(administrator, site, user):
    newcomer = invite_user(role=Role.COORDINATOR, site=site, by=administrator, **NEWCOMER)
    correct_user(
        user=newcomer, name="Newcomer", email="other@example.invalid", reason="Typo", by=administrator
    )
    for address in (NEWCOMER["email"], user("investigator").email, user("project_manager").email):
        assert "to other@example.invalid" in mail_to(address)[-1].body
    record_delegation(
        site=site, user=newcomer, valid_from=clock.now().date(), valid_until=None, by=user("investigator")
    )
    with pytest.raises(Refused, match="its address stays"):
        correct_user(
            user=newcomer, name="Newcomer", email="third@example.invalid", reason="Typo", by=administrator
        )


def test_a_role_held_briefly_behind_the_witnesses_backs_still_shows(administrator, user, browse):
    sponsor = user("principal_investigator")
    manager = user("project_manager")
    set_active(user=sponsor, is_active=False, reason="Briefly", by=administrator)
    revoke_role(grant=manager.current_grants[0], reason="Briefly", by=administrator)
    newcomer = invite_user(role=Role.STATISTICIAN, by=administrator, **NEWCOMER)
    revoke_role(grant=newcomer.current_grants[0], reason="Done", by=administrator)
    set_active(user=sponsor, is_active=True, reason="Back", by=administrator)
    assert "deactivated your account" in mail_to(sponsor.email)[0].body
    assert "took away your role Project manager" in mail_to(manager.email)[0].body
    assert NEWCOMER["email"] in browse("principal_investigator").get("/access/").text


def test_in_a_real_trial_an_invitation_that_nobody_accepted_gets_no_trial_mail(
    real_trial, administrator, coordinator
):
    invite_user(role=Role.EXECUTIVE, by=administrator, **NEWCOMER)
    enroll(coordinator)
    assert len(mail_to(NEWCOMER["email"])) == 1
    stranger().post(link_sent_to(NEWCOMER["email"]), CHOSEN)
    assert enroll(coordinator).subject.study_id in mail_to(NEWCOMER["email"])[-1].subject
