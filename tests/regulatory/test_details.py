"""The sponsor's details, and each site's facility and devices."""

from datetime import date

import pytest

from demo.details import DEVICE, SPONSOR
from hobit.accounts.permissions import NotAllowed
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.trial.models import Site
from regulatory.details import actions
from regulatory.details.models import Device, Sponsor
from regulatory.details.selectors import devices_at, missing_at, missing_by_site, missing_for_trial
from tests.helpers import inputs_of

CHAMBER = DEVICE | {"serial_number": "SN-1"}
FACILITY = {"name": "Test Hospital", "address": "4 Test Street", "phone": "000-4"}
PAGE = "/regulatory/sites/4/details/"


@pytest.mark.parametrize("role", ["project_manager", "principal_investigator"])
def test_the_sponsors_details_are_kept_on_a_page_and_audited(role, browse):
    client = browse(role)
    assert "/regulatory/sponsor/" in client.get("/regulatory/").text
    assert missing_for_trial() == ["The sponsor's details are not recorded."]
    assert client.post("/regulatory/sponsor/", SPONSOR | {"phone": "", "email": ""}).status_code == 302
    assert missing_for_trial() == ["The sponsor's details lack: Phone; Email."]

    shown = inputs_of(client.get("/regulatory/sponsor/"))
    client.post("/regulatory/sponsor/", shown | {"phone": "000-1", "email": SPONSOR["email"]})
    assert missing_for_trial() == []
    assert Sponsor.objects.get().address == SPONSOR["address"]
    change = AuditEntry.objects.filter(table_name="details_sponsor").latest("pk")
    assert (change.actor, change.old["phone"], change.new["phone"]) == (role, "", "000-1")


def test_only_the_keepers_of_a_file_change_it(site, user, manager):
    device = actions.add_device(site=site, answers=CHAMBER, by=manager)
    for by in (user("coordinator4"), user("investigator"), user("principal_investigator")):
        with pytest.raises(NotAllowed):
            actions.record_facility(site=site, answers=FACILITY, by=by)
        with pytest.raises(NotAllowed):
            actions.add_device(site=site, answers=CHAMBER, by=by)
        with pytest.raises(NotAllowed):
            actions.correct_device(device=device, answers={"udi": "1"}, by=by)
        with pytest.raises(NotAllowed):
            actions.set_retirement(device=device, retired_on=None, by=by)
    with pytest.raises(NotAllowed):
        actions.record_sponsor(answers=SPONSOR, by=user("investigator4"))
    with pytest.raises(NotAllowed):
        actions.record_evaluation(report_number="S-1", answers={"summary": "Sound"}, by=manager)


def test_a_site_fills_in_its_file_until_nothing_is_missing(site, browse):
    client = browse("investigator4")
    assert PAGE in client.get("/regulatory/sites/4/").text
    assert missing_at(site) == [
        "The facility's name, address and phone are not recorded.",
        "No device is recorded as in use.",
    ]
    client.post(f"{PAGE}facility/", FACILITY | {"phone": ""})
    client.post(f"{PAGE}devices/new/", DEVICE)
    assert missing_at(site) == [
        "The facility's details lack: Phone.",
        "The details of Chamber 1 lack: Serial or lot number.",
    ]
    assert "The details of Chamber 1 lack" in client.get(PAGE).text

    correction = f"{PAGE}devices/{Device.objects.get().pk}/"
    client.post(f"{PAGE}facility/", FACILITY)
    client.post(correction, inputs_of(client.get(correction)) | {"serial_number": "SN-1"})
    assert missing_at(site) == []
    assert "SN-1" in browse("coordinator4").get(PAGE).text


def test_a_device_sent_twice_is_added_once_and_a_namesake_is_refused(site, browse):
    client = browse("project_manager")
    for _ in range(2):
        assert client.post(f"{PAGE}devices/new/", CHAMBER).status_code == 302
    refused = client.post(f"{PAGE}devices/new/", CHAMBER | {"name": "CHAMBER 1", "serial_number": "SN-2"})
    assert "has a device named Chamber 1 already" in refused.text
    assert inputs_of(refused)["serial_number"] == ["SN-2"]
    assert [str(device) for device in devices_at(site)] == ["Chamber 1"]


def test_a_device_is_retired_and_put_back(site, manager, browse):
    client = browse("investigator4")
    device = actions.add_device(site=site, answers=CHAMBER, by=manager)
    address = f"{PAGE}devices/{device.pk}/"
    assert "cannot be in the future" in client.post(f"{address}retire/", {"retired_on": "2025-06-03"}).text
    client.post(f"{address}retire/", inputs_of(client.get(f"{address}retire/")))
    assert Device.objects.get().retired_on == date(2025, 6, 2)
    assert not devices_at(site)
    assert "No device is recorded as in use." in missing_at(site)
    client.post(f"{address}reinstate/")
    assert list(devices_at(site)) == [device]


def test_a_device_is_not_reached_through_another_sites_address(site, manager, browse):
    device = actions.add_device(site=site, answers=CHAMBER, by=manager)
    page = browse("investigator").get(f"/regulatory/sites/1/details/devices/{device.pk}/")
    assert page.status_code == 404


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"brand_name": " \u200b"}, "Brand name: This field cannot be blank"),
        ({"udi": "1" * 201}, r"\(UDI\): Ensure this value has at most 200"),
        ({"reprocessor": "Someone"}, "only for a device that is labeled for single use"),
        ({"name": "Chamber 2"}, "short name cannot be changed"),
        ({"site_id": 1}, "no detail named 'site_id'"),
    ],
)
def test_a_bad_correction_is_refused_with_its_cause(answers, message, site, manager):
    device = actions.add_device(site=site, answers=CHAMBER, by=manager)
    with pytest.raises(Refused, match=message):
        actions.correct_device(device=device, answers=answers, by=manager)


def test_what_many_sites_lack_takes_two_queries(site, manager, django_assert_num_queries):
    actions.record_facility(site=site, answers=FACILITY, by=manager)
    actions.add_device(site=site, answers=CHAMBER, by=manager)
    sites = list(Site.objects.all())
    with django_assert_num_queries(2):
        missing = missing_by_site(sites)
    assert [len(missing[site.pk]) for site in sites] == [2, 2, 2, 0]
