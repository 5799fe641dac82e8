"""The root URLconf: every package's addresses, and the error pages."""

from django.urls import include, path

PACKAGES_WITH_PAGES = (
    "hobit.web",
    "regulatory",
    "regulatory.reconsent",
    "regulatory.details",
    "crfs",
    "randomization",
    "treatment",
    "adverse_events",
    "adaptive",
    "monitoring",
    "reports",
    "reports.meetings",
    "exchange",
    "operations",
    "operations.health",
    "operations.readiness",
)

urlpatterns = [path("", include(f"{package}.urls")) for package in PACKAGES_WITH_PAGES]

handler400 = "hobit.web.error_pages.bad_request"
handler500 = "hobit.web.error_pages.server_error"
