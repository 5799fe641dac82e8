from django.urls import include, path

urlpatterns = [
    path("", include(f"{package}.urls"))
    for package in (
        "hobit.web",
        "regulatory",
        "crfs",
        "randomization",
        "treatment",
        "adverse_events",
        "adaptive",
        "monitoring",
        "reports",
        "exchange",
        "operations",
        "operations.health",
    )
]

handler400 = "hobit.web.error_pages.bad_request"
handler500 = "hobit.web.error_pages.server_error"
