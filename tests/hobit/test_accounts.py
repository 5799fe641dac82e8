from html import unescape

import pytest
from django.test import Client

from crfs.models import Record
from hobit.accounts.actions import create_user, grant_role, revoke_role
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from tests.helpers import PASSWORD, inputs_of

SIGN_IN = "/accounts/login/"


def events():
    return list(AuditEntry.objects.filter(table_name="").order_by("pk").values_list("operation", "actor"))


@pytest.mark.parametrize("blinded", ["assessor", "ct_reader", "safety_monitor"])
@pytest.mark.parametrize(
    "role", [Role.DATA_MANAGER, Role.STATISTICIAN, Role.DSMB_MEMBER, Role.PROJECT_MANAGER]
)
def test_a_blinded_user_cannot_be_given_a_role_that_sees_more(blinded, role, user):
    with pytest.raises(Refused, match="must never learn an arm"):
        grant_role(user=user(blinded), role=role, by=user("administrator"))


def test_a_former_coordinator_cannot_become_an_assessor(coordinator, site, user):
    revoke_role(grant=coordinator.current_grants[0], reason="Moved on", by=user("administrator"))
    with pytest.raises(Refused, match="had the role Site coordinator"):
        grant_role(user=coordinator, role=Role.ASSESSOR, site=site, by=user("administrator"))


def test_an_administrator_cannot_give_themselves_trial_access(user):
    with pytest.raises(Refused, match="sees no trial data"):
        grant_role(user=user("administrator"), role=Role.DATA_MANAGER, by=user("administrator"))


def test_only_an_administrator_gives_roles(coordinator, user):
    with pytest.raises(NotAllowed):
        grant_role(user=coordinator, role=Role.DATA_MANAGER, by=user("data_manager"))


def test_a_site_role_needs_a_site_and_a_central_one_has_none(coordinator, site, user):
    with pytest.raises(Refused, match="Choose a site"):
        grant_role(user=coordinator, role=Role.INVESTIGATOR, by=user("administrator"))
    with pytest.raises(Refused, match="not tied to a site"):
        grant_role(user=coordinator, role=Role.DATA_MANAGER, site=site, by=user("administrator"))


def test_roles_change_in_the_browser_with_effect_at_once_and_are_audited(browse, user, site, subject):
    holder = user("coordinator2")
    administrator = browse("administrator")
    theirs = browse("coordinator2")
    address = f"/subjects/{subject}/"
    administrator.post(f"/people/{holder.pk}/", {"role": "coordinator", "site": site.pk})
    assert theirs.get(address).status_code == 200
    grant = holder.grants.get(site=site)
    administrator.post(f"/people/{holder.pk}/roles/{grant.pk}/revoke/", {"reason": "Cover ended"})
    assert theirs.get(address).status_code == 404
    trail = AuditEntry.objects.filter(table_name="accounts_grant", row_id=grant.pk).order_by("pk")
    assert [(entry.actor, entry.reason) for entry in trail] == [
        ("administrator", ""),
        ("administrator", "Cover ended"),
    ]


@pytest.mark.parametrize("username", ["shell:root", "", "two words", "Coordinator"])
def test_a_username_is_plain_and_unique(username, user):
    with pytest.raises(Refused, match="username"):
        create_user(username=username, name="A role", email="a@example.invalid", by=user("administrator"))


def test_signing_in_failing_to_and_signing_out_are_audited(database):
    client = Client(HTTP_HOST="localhost")
    assert "do not match" in client.post(SIGN_IN, {"username": "monitor", "password": "wrong"}).text
    assert client.post(SIGN_IN, {"username": " Monitor", "password": PASSWORD})["Location"] == "/"
    client.post("/accounts/logout/")
    assert client.get("/").status_code == 302
    assert events() == [
        ("sign_in_failed", "system:stranger"),
        ("sign_in", "monitor"),
        ("sign_out", "monitor"),
    ]


def test_a_password_typed_as_the_username_is_not_recorded(database):
    Client(HTTP_HOST="localhost").post(SIGN_IN, {"username": PASSWORD + "\0", "password": "\0"})
    assert AuditEntry.objects.get(operation="sign_in_failed").new["username"] is None


@pytest.mark.parametrize("elsewhere", ["https://example.invalid/", "//example.invalid/", "sign_out"])
def test_signing_in_leads_only_to_an_address_of_this_site(elsewhere, database):
    sent = {"username": "monitor", "password": PASSWORD, "next": elsewhere}
    assert Client(HTTP_HOST="localhost").post(SIGN_IN, sent)["Location"] == "/"


def test_a_deactivated_user_is_signed_out(browse):
    client = browse("monitor")
    User.objects.filter(username="monitor").update(is_active=False)
    assert client.get("/").status_code == 302


def test_after_an_expired_login_the_form_goes_on_with_everything_typed(subject):
    address = f"/subjects/{subject}/forms/baseline/demographics/"
    client = Client(HTTP_HOST="localhost")
    asked = client.post(address, {"race": ["asian", "white"], "education_years": "12", ":do": "draft"})
    assert not Record.objects.filter(form="demographics").exists()
    mistyped = client.post(SIGN_IN, inputs_of(asked) | {"username": "coordinator", "password": "wrong"})
    offered = client.post(SIGN_IN, inputs_of(mistyped) | {"password": PASSWORD})
    assert f'action="{address}"' in offered.text
    client.post(address, inputs_of(offered))
    assert Record.objects.get(form="demographics").values == {
        "race": ["asian", "white"],
        "education_years": 12,
    }


def test_an_outdated_tab_gets_its_entry_back_but_another_origin_does_not(subject, coordinator):
    client = Client(HTTP_HOST="localhost", enforce_csrf_checks=True)
    client.force_login(coordinator)
    address = f"/subjects/{subject}/forms/baseline/demographics/"
    sent = {"education_years": "12", ":do": "draft"}
    foreign = client.post(address, sent, HTTP_ORIGIN="https://example.invalid")
    assert foreign.status_code == 403
    assert "education_years" not in unescape(foreign.text)
    offered = client.post(address, sent, HTTP_ORIGIN="http://localhost")
    assert not Record.objects.filter(form="demographics").exists()
    client.post(address, inputs_of(offered), HTTP_ORIGIN="http://localhost")
    assert Record.objects.get(form="demographics").values == {"education_years": 12}


def test_only_the_person_who_typed_an_entry_can_send_it_on(browse):
    sent = inputs_of(browse("dsmb_member").get("/reports/"))
    client = Client(HTTP_HOST="localhost")
    asked = client.post("/reports/prepare/", sent)
    colleague = client.post(SIGN_IN, inputs_of(asked) | {"username": "dsmb_liaison", "password": PASSWORD})
    assert "only they can send it" in colleague.text and 'action="/reports/prepare/"' not in colleague.text
    typist = client.post(SIGN_IN, inputs_of(colleague) | {"password": PASSWORD})
    assert 'action="/reports/prepare/"' in typist.text
