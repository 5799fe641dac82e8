"""The addresses of the pages that every trial has."""

from django.urls import path

from hobit.web.views import access_review, administration, home, own_account, sessions, sites

urlpatterns = [
    path("", home.home, name="home"),
    path("sites/", sites.sites, name="sites"),
    path("sites/new/", sites.add, name="add_site"),
    path("sites/<int:site_number>/correct/", sites.correct, name="correct_site"),
    path("accounts/login/", sessions.sign_in, name="sign_in"),
    path("accounts/code/", sessions.enter_code, name="enter_code"),
    path("accounts/continue/", sessions.go_on, name="go_on"),
    path("accounts/session/", sessions.session_state, name="session_state"),
    path("accounts/logout/", sessions.sign_out, name="sign_out"),
    path("accounts/forgotten/", own_account.forgotten_password, name="forgotten_password"),
    path("accounts/link/<str:token>/", own_account.open_link, name="open_link"),
    path("accounts/me/", own_account.own_account, name="own_account"),
    path("accounts/me/password/", own_account.change_password, name="change_password"),
    path("accounts/me/address/", own_account.change_address, name="change_address"),
    path("accounts/me/second-factor/", own_account.new_second_factor, name="new_second_factor"),
    path("accounts/me/recovery-codes/", own_account.new_recovery_codes, name="new_recovery_codes"),
    path("people/", administration.accounts, name="accounts"),
    path("people/invite/", administration.invite, name="invite"),
    path("people/<int:number>/", administration.account, name="account"),
    path("people/<int:number>/correct/", administration.correct, name="correct_account"),
    path("people/<int:number>/invite/", administration.invite_again, name="invite_again"),
    path("people/<int:number>/unlock/", administration.unlock, name="unlock_account"),
    path(
        "people/<int:number>/deactivate/", administration.set_active, {"is_active": False}, name="deactivate"
    ),
    path(
        "people/<int:number>/reactivate/", administration.set_active, {"is_active": True}, name="reactivate"
    ),
    path(
        "people/<int:number>/second-factor/", administration.reset_second_factor, name="reset_second_factor"
    ),
    path("people/<int:number>/roles/<int:grant_number>/revoke/", administration.revoke, name="revoke_role"),
    path("access/", access_review.review, name="access_review"),
    path("access/review.csv", access_review.review_csv, name="access_review_csv"),
]
