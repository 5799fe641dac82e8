"""The addresses of the interims' and the simulator's pages."""

from django.urls import path

from adaptive.views import history, interims, simulations, vectors

urlpatterns = [
    path("interims/", interims.interims, name="interims"),
    path("interims/start/", interims.start, name="start_interim"),
    path("interims/<int:number>/", interims.interim, name="interim"),
    path("interims/<int:number>/subjects.csv", interims.subject_table, name="interim_table"),
    path("interims/<int:number>/publish/", vectors.publish, name="publish_interim"),
    path("interims/<int:number>/decline/", vectors.decline, name="decline_interim"),
    path("interims/<int:number>/withdraw/", vectors.withdraw, name="withdraw_interim"),
    path("interims/hold/", vectors.hold, name="hold_vectors"),
    path("interims/lift/", vectors.lift, name="lift_vector_hold"),
    path("interims/history/", history.history, name="interim_history"),
    path("simulations/", simulations.simulations, name="simulations"),
    path("simulations/forecast/", simulations.forecast, name="start_forecast"),
    path("simulations/<int:number>/", simulations.simulation, name="simulation"),
    path("simulations/<int:number>/cancel/", simulations.cancel, name="cancel_simulation"),
    path("simulations/<int:number>.json", simulations.rows_file, name="simulation_rows"),
]
