from datetime import timedelta

import pytest

from exchange.tokens import live_token
from hobit.accounts.actions.accounts import reset_second_factor
from hobit.accounts.models import Link
from hobit.audit.models import AuditEntry
from hobit.outbox.models import Mail
from tests.helpers import PASSWORD, inputs_of
from tests.hobit.accounts.steps import (
    CHOSEN,
    FORGOTTEN,
    NEW_PASSWORD,
    give_password,
    is_signed_in,
    link_sent_to,
    mail_to,
    stranger,
    with_second_factor,
)

CHANGE = "/accounts/me/password/"


def reset_link(user):
    stranger().post(FORGOTTEN, {"typed": f" {user.email.upper()}"})
    return link_sent_to(user.email)


@pytest.mark.parametrize(
    ("password", "problem"),
    [
        ("elevenchars", "at least 12"),
        ("password1234", "too common"),
        ("493820571649", "entirely numeric"),
        ("coordinator1", "too similar"),
        ("abababababab", "repeats too few"),
        (PASSWORD, "current password"),
        ("long words " * 19, "at most 200"),
    ],
)
def test_a_weak_password_is_refused_with_the_reason(password, problem, browse, user):
    sent = {"present_password": PASSWORD, "new_password": password, "new_password_again": password}
    assert problem in browse("coordinator").post(CHANGE, sent).text
    assert user("coordinator").check_password(PASSWORD)


def test_changing_a_password_needs_the_present_one_and_signs_out_everywhere_else(browse, coordinator):
    here = browse("coordinator")
    there = browse("coordinator")
    link = reset_link(coordinator)
    assert "not your password" in here.post(CHANGE, CHOSEN | {"present_password": "wrong"}).text
    assert (
        "do not match"
        in here.post(CHANGE, CHOSEN | {"present_password": PASSWORD, "new_password_again": "x"}).text
    )
    here.post(CHANGE, CHOSEN | {"present_password": PASSWORD})
    assert is_signed_in(here) and not is_signed_in(there)
    assert stranger().get(link).status_code == 410
    assert is_signed_in(give_password("coordinator", NEW_PASSWORD).client)
    assert mail_to(coordinator.email)[-1].subject.endswith("Your password was changed")


def test_a_password_is_never_carried_across_an_expired_login(database):
    page = stranger().post(CHANGE, CHOSEN | {"present_password": PASSWORD})
    assert NEW_PASSWORD not in page.text and PASSWORD not in page.text


def test_a_reset_link_works_once_and_looking_at_it_spends_nothing(coordinator, browse):
    earlier = browse("coordinator")
    link = reset_link(coordinator)
    assert [stranger().get(link).status_code for _ in range(2)] == [200, 200]
    assert "at least 12" in stranger().post(link, dict.fromkeys(CHOSEN, "short")).text
    assert is_signed_in(stranger().post(link, CHOSEN).client)
    assert stranger().post(link, CHOSEN).status_code == 410
    assert not is_signed_in(earlier)


def test_a_reset_link_lasts_an_hour_and_only_the_whole_of_it_works(coordinator, time):
    link = reset_link(coordinator)
    for other in (
        link[:-2] + "/",
        f"/accounts/link/{Link.objects.get().pk}/",
        "/accounts/link/²-é/",
        f"/accounts/link/{'9' * 30}-a/",
    ):
        assert stranger().get(other).status_code == 410
    time.shift(timedelta(hours=1))
    assert stranger().get(link).status_code == 410


def test_a_reset_does_not_get_past_the_second_factor(coordinator):
    with_second_factor(coordinator)
    page = stranger().post(reset_link(coordinator), CHOSEN)
    assert "Enter your code" in page.text and not is_signed_in(page.client)
    assert "Your password is set" in page.text


def test_neither_the_outbox_nor_the_trail_holds_a_link(coordinator):
    token = reset_link(coordinator).split("/")[-2].partition("-")[2]
    assert len(token) == 32
    assert token not in str([*Mail.objects.values(), *AuditEntry.objects.values(), *Link.objects.values()])


def test_asking_for_a_reset_tells_nothing_of_an_account_and_floods_no_mailbox(coordinator):
    pages = [stranger().post(FORGOTTEN, {"typed": name}).text for name in ["nobody", *["coordinator"] * 19]]
    assert len(set(pages)) == 1
    assert len(mail_to(coordinator.email)) == 3
    assert "from your network" in stranger().post(FORGOTTEN, {"typed": "monitor"}).text


def test_an_address_changes_only_once_its_mailbox_has_confirmed(browse, user):
    old = user("monitor").email
    new = "moved@example.invalid"
    browse("monitor").post("/accounts/me/address/", {"present_password": PASSWORD, "email": new})
    assert user("monitor").email == old
    stranger().post(link_sent_to(new), CHOSEN)
    assert user("monitor").email == new and user("monitor").check_password(PASSWORD)
    assert new in mail_to(old)[0].body


def test_a_token_needs_the_password_and_ends_with_it_or_with_a_lost_second_factor(browse, user):
    def make(password):
        client = browse("monitor")
        page = client.post(
            "/data/", inputs_of(client.get("/data/")) | {"name": "Script", "present_password": password}
        )
        return page.context["secret"]

    assert not make("wrong") and live_token(token := make(PASSWORD))
    stranger().post(reset_link(user("monitor")), CHOSEN)
    assert not live_token(token)
    with_second_factor(user("monitor"))
    assert live_token(token := make(NEW_PASSWORD))
    reset_second_factor(user=user("monitor"), reason="Phone stolen", by=user("administrator"))
    assert not live_token(token)
