"""The addresses of the Data page, the import pages and both APIs."""

from django.urls import include, path

from exchange.views import data, imports

urlpatterns = [
    path("data/", data.data, name="data"),
    path("data/tokens/<int:number>/revoke/", data.revoke, name="revoke_token"),
    path("data/exports/", data.start_export, name="start_export"),
    path("data/exports/<int:number>.zip", data.export_file, name="export_file"),
    path("data/import/", imports.upload, name="import"),
    path("data/import/<uuid:key>/", imports.confirm, name="confirm_import"),
    path("api/", include("exchange.api.urls")),
]
