from django.urls import path

from hobit.trial import site_views, views

urlpatterns = [
    path("", views.home, name="home"),
    path("sites/", site_views.sites, name="sites"),
    path("sites/new/", site_views.add, name="add_site"),
    path("sites/<int:site_number>/correct/", site_views.correct, name="correct_site"),
]
