"""Records the demo's sponsor, facilities and devices. Every value is plainly made up."""

from demo.staff import Staff
from hobit.accounts.roles import Role
from regulatory.details.actions import add_device, record_facility, record_sponsor

SPONSOR = {
    "name": "Synthetic Sponsor",
    "address": "1 Synthetic Street, Nowhere",
    "contact": "Synthetic safety office",
    "phone": "000-000-0000",
    "email": "safety@sponsor.invalid",
    "application_number": "SYNTHETIC-IDE-0",
}
DEVICE = {
    "name": "Chamber 1",
    "brand_name": "Synthetic Chamber",
    "common_name": "Hyperbaric chamber",
    "product_code": "None",
    "manufacturer_name": "Synthetic Manufacturer",
    "manufacturer_address": "2 Synthetic Street, Nowhere",
    "model_number": "SYNTHETIC-MODEL",
    "catalog_number": "SYNTHETIC-CATALOG",
    "udi": "None",
    "manufactured": "2000",
    "expires": "None",
}


def record_details(staff: Staff) -> None:
    """Record the sponsor, and a facility and one device for each site."""
    by = staff.central[Role.PROJECT_MANAGER]
    record_sponsor(answers=SPONSOR, by=by)
    for team in staff.teams:
        site = team.site
        facility = {
            "name": f"Synthetic Hospital {site.number}",
            "address": f"{site.number} Synthetic Avenue, Nowhere",
            "phone": f"000-000-{site.number:04}",
        }
        record_facility(site=site, answers=facility, by=by)
        add_device(site=site, answers=DEVICE | {"serial_number": f"SYNTHETIC-{site.number}"}, by=by)
