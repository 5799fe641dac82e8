"""The addresses of the pages about revising the consent form."""

from django.urls import path

from regulatory.reconsent import views

urlpatterns = [
    path("regulatory/reconsent/", views.progress, name="reconsent"),
    path("regulatory/reconsent/<int:number>/cancel/", views.cancel, name="cancel_reconsent"),
]
