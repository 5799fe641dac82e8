"""The addresses of the pages for the sponsor's details, and a site's facility and devices."""

from django.urls import path

from regulatory.details import views

AT_SITE = "regulatory/sites/<int:site_number>/details/"
OF_DEVICE = f"{AT_SITE}devices/<int:number>/"

urlpatterns = [
    path("regulatory/sponsor/", views.sponsor_details, name="sponsor_details"),
    path(AT_SITE, views.site_details, name="site_details"),
    path(f"{AT_SITE}facility/", views.change_facility, name="change_facility"),
    path(f"{AT_SITE}devices/new/", views.add_device, name="add_device"),
    path(OF_DEVICE, views.correct_device, name="correct_device"),
    path(f"{OF_DEVICE}retire/", views.retire_device, name="retire_device"),
    path(f"{OF_DEVICE}reinstate/", views.reinstate_device, name="reinstate_device"),
]
