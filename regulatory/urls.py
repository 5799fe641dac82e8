"""The addresses of the site files' pages."""

from django.urls import path

from regulatory.models import Rule
from regulatory.views import changes, files, irb, offers

AT_SITE = "regulatory/sites/<int:site_number>/"

urlpatterns = [
    path("regulatory/", files.site_files, name="site_files"),
    path(
        "regulatory/enforce/irb-approval/",
        offers.enforce,
        {"rule": Rule.IRB_APPROVAL},
        name="enforce_irb_approval",
    ),
    path(
        "regulatory/enforce/delegation/", offers.enforce, {"rule": Rule.DELEGATION}, name="enforce_delegation"
    ),
    path(AT_SITE, files.site_file, name="site_file"),
    path(f"{AT_SITE}activate/", changes.activation, {"is_active": True}, name="activate_site"),
    path(f"{AT_SITE}suspend/", changes.activation, {"is_active": False}, name="suspend_site"),
    path(f"{AT_SITE}staff/<int:number>/", changes.qualify, name="qualify_staff"),
    path(f"{AT_SITE}staff/<int:number>/end/", changes.end_delegation, name="end_delegation"),
    path(f"{AT_SITE}documents/new/", changes.add_document, name="add_site_document"),
    path(f"{AT_SITE}irb-withdrawals/new/", irb.record_withdrawal, name="record_irb_withdrawal"),
    path(f"{AT_SITE}irb-withdrawals/<int:number>/undo/", irb.cancel_withdrawal, name="cancel_irb_withdrawal"),
    path(f"{AT_SITE}<slug:kind>/<int:number>/withdraw/", changes.withdraw, name="withdraw_filing"),
]
