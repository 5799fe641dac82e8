"""The rules for sites are on in a new trial, and offered to a running one."""

import shutil
import tomllib
from datetime import timedelta

import pytest

from demo.staff import make_ready
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.models import AuditEntry
from hobit.config.environment import PACKAGED_STUDY, SHIPPED_STUDIES
from hobit.errors import Refused
from operations.installation import refresh_derived_data
from regulatory import actions
from regulatory.enforcement import Enforcement
from regulatory.models import Document, Rule, RuleSwitch
from regulatory.readiness import Readiness
from tests.helpers import enroll

OFFER = "Rules that you can switch on"


@pytest.fixture
def unapproved(site, coordinator, manager):
    make_ready(site, [coordinator], manager)
    actions.withdraw(filing=Document.objects.get(site=site), reason="Another site's", by=manager)


@pytest.mark.parametrize("study", sorted(path.parent.name for path in SHIPPED_STUDIES.glob("*/study.toml")))
def test_each_shipped_study_switches_every_rule_on(study):
    settings = tomllib.loads((SHIPPED_STUDIES / study / "regulatory.toml").read_text())
    assert settings["enforce"] == dict.fromkeys(Rule.values, True)


def test_a_new_trial_with_no_regulatory_file_has_every_rule(
    unapproved, coordinator, study_folder, settings, browse
):
    without_file = shutil.copytree(study_folder, study_folder.with_name("own"))
    (without_file / "regulatory.toml").unlink()
    settings.HOBIT_STUDY = without_file
    assert all(Enforcement.read().is_on(rule) for rule in Rule)
    with pytest.raises(Refused, match="no current IRB approval"):
        enroll(coordinator)
    assert OFFER not in browse("project_manager").get("/").text


def test_a_running_trial_is_offered_the_rule_with_the_sites_that_it_would_stop(
    running_trial, unapproved, coordinator, browse
):
    assert enroll(coordinator)
    client = browse("project_manager")
    for path in ("/", "/regulatory/"):
        assert "Today it would stop Site 4." in client.get(path).text
    assert OFFER not in browse("data_manager").get("/regulatory/").text
    assert "investigator4 is not ready to sign" in client.get("/regulatory/enforce/delegation/").text
    address = "/regulatory/enforce/irb-approval/"
    assert "Could not randomize. IRB approval: missing." in client.get(address).text

    for _ in range(2):
        client.post(address, {"reason": "Agreed with the sponsor"})
    with pytest.raises(Refused, match="no current IRB approval"):
        enroll(coordinator, age="50")
    assert Enforcement.read().offered == [Rule.DELEGATION]
    entry = AuditEntry.objects.get(table_name="regulatory_ruleswitch", new__is_on=True)
    assert (entry.actor, entry.reason) == ("project_manager", "Agreed with the sponsor")
    assert "Agreed with the sponsor" in client.get("/audit/", {"user": "project_manager"}).text


def test_adopting_the_edition_starts_the_rules_from_then(
    running_trial, unapproved, site, coordinator, settings
):
    settings.HOBIT_STUDY = PACKAGED_STUDY
    refresh_derived_data()
    refresh_derived_data()
    assert RuleSwitch.objects.filter(is_on=True).count() == len(Rule)
    assert Readiness.of(coordinator, site).approval.was_breached
    assert not Readiness.of(coordinator, site, clock.now() - timedelta(minutes=1)).approval.was_breached


def test_a_study_can_switch_a_rule_off_and_nobody_overrides_it(
    unapproved, coordinator, manager, study_folder, settings
):
    switched_off = shutil.copytree(study_folder, study_folder.with_name("off"))
    (switched_off / "regulatory.toml").write_text("[enforce]\nirb_approval = false")
    settings.HOBIT_STUDY = switched_off
    assert enroll(coordinator)
    assert Enforcement.read().offered == []
    with pytest.raises(Refused, match="Amend the study"):
        actions.switch_on(rule=Rule.IRB_APPROVAL, reason="Why not", by=manager)


def test_only_the_project_manager_switches_a_rule_on(running_trial, user):
    for name in ("investigator", "principal_investigator", "administrator"):
        with pytest.raises(NotAllowed):
            actions.switch_on(rule=Rule.DELEGATION, reason="Why not", by=user(name))
