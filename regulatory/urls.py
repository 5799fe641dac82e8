"""The addresses of the site files' pages."""

from django.urls import path

from regulatory.views import changes, files

AT_SITE = "regulatory/sites/<int:site_number>/"

urlpatterns = [
    path("regulatory/", files.site_files, name="site_files"),
    path(AT_SITE, files.site_file, name="site_file"),
    path(f"{AT_SITE}activate/", changes.activation, {"is_active": True}, name="activate_site"),
    path(f"{AT_SITE}suspend/", changes.activation, {"is_active": False}, name="suspend_site"),
    path(f"{AT_SITE}staff/<int:number>/", changes.qualify, name="qualify_staff"),
    path(f"{AT_SITE}staff/<int:number>/end/", changes.end_delegation, name="end_delegation"),
    path(f"{AT_SITE}documents/new/", changes.add_document, name="add_site_document"),
    path(f"{AT_SITE}<slug:kind>/<int:number>/withdraw/", changes.withdraw, name="withdraw_filing"),
]
