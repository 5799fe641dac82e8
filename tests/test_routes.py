"""Every route, as every role and as a stranger, against a table written from the protocol."""

import re
from uuid import uuid4

import pytest
from django.http import HttpResponse
from django.test import Client
from django.urls import URLResolver, get_resolver, path, reverse

from adaptive.actions.simulations import start_simulation
from adaptive.models import Interim, Simulation
from adaptive.simulator.question import Question
from adverse_events.models import Prompt
from crfs.actions.dcrs import raise_dcr
from hobit import clock
from hobit.accounts.actions.links import issue_link
from hobit.accounts.models import Link
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.documents import pdf
from hobit.trial.models import Site
from hobit.trial.study import current_study
from monitoring.actions.visits import log_visit
from monitoring.models import Deviation
from operations.health import allocation, pulses
from randomization.actions.envelopes import issue_envelopes, record_envelope
from randomization.models import ArmOrder, Assignment, EnvelopeReplacement, Reconciliation
from regulatory.actions import cancel_irb_withdrawal, record_irb_withdrawal
from regulatory.details.models import Device
from regulatory.reconsent.actions import order_reconsent
from reports.actions import archive_report, release_report, request_reports
from reports.models import DataCut, Kind, Report
from tests.adverse_events.cast import Cast
from tests.adverse_events.test_required_reports import assessed_problem
from tests.helpers import enroll, screen
from tests.reports.meetings.board import Board
from tests.shared_rows import built_once

EVERYONE = {role.value for role in Role}
BEDSIDE = {"coordinator", "investigator"}
KNOW_ARMS = BEDSIDE | {"monitor", "data_manager", "medical_monitor", "statistician"}
SEE_CASEBOOKS = KNOW_ARMS | {"project_manager"}
SEE_SUBJECTS = SEE_CASEBOOKS | {"assessor", "ct_reader"}
CLEANERS = {"monitor", "data_manager"}
BOARD = {"dsmb_member", "dsmb_liaison", "statistician"}
SEE_SAFETY = SEE_CASEBOOKS | {"safety_monitor", "executive", "principal_investigator", "dsmb_liaison"}

# Asked for here with a key that is not the user's own. tests/exchange has the owner's side.
OF_ONE_USER = {"revoke_token", "export_file", "confirm_import"}
OPEN_TO_STRANGERS = {"sign_in", "sign_out", "enter_code", "session_state", "forgotten_password", "open_link"}
OPEN_TO_STRANGERS |= {"health", "health_live"}
WHO_MAY = {
    route: roles
    for roles, routes in [
        (EVERYONE, "home sign_in sign_out enter_code session_state forgotten_password open_link go_on"),
        (EVERYONE, "own_account change_password change_address new_second_factor new_recovery_codes"),
        ({"administrator"}, "accounts account revoke_role sites add_site correct_site invite invite_again"),
        ({"administrator"}, "correct_account unlock_account deactivate reactivate reset_second_factor"),
        ({"administrator", "project_manager", "principal_investigator"}, "access_review access_review_csv"),
        ({"administrator", "project_manager", "principal_investigator"}, "readiness send_test_email"),
        (EVERYONE, "health health_live"),
        ({"administrator"}, "health_details"),
        (SEE_SUBJECTS, "subjects subject work calendar casebook_pdf"),
        (SEE_CASEBOOKS, "screening patient form new_record record record_history worksheet_pdf"),
        (
            BEDSIDE,
            "screen correct_screening randomize decline_patient reopen_screening remove_record restore_record",
        ),
        (BEDSIDE, "site_envelopes record_envelope record_envelope_for_new_patient void_envelope_at_site"),
        (BEDSIDE, "assignment_receipt note_envelope_advice"),
        (KNOW_ARMS, "assignment treatment read_disagreements read_disagreements_csv"),
        (SEE_CASEBOOKS | BOARD | {"executive", "principal_investigator"}, "enrolment"),
        ({"project_manager", "principal_investigator"}, "enrolment_state site_enrolment_state"),
        ({"project_manager", "principal_investigator"}, "reconsent cancel_reconsent"),
        (CLEANERS | BEDSIDE | {"project_manager", "principal_investigator"}, "site_files site_file"),
        (CLEANERS | BEDSIDE | {"project_manager", "principal_investigator"}, "site_details"),
        ({"project_manager", "principal_investigator"}, "sponsor_details"),
        ({"project_manager", "investigator"}, "change_facility add_device"),
        ({"project_manager", "investigator"}, "correct_device retire_device reinstate_device"),
        ({"project_manager"}, "activate_site suspend_site enforce_irb_approval enforce_delegation"),
        (
            {"project_manager", "investigator"},
            "qualify_staff end_delegation add_site_document withdraw_filing",
        ),
        ({"project_manager", "investigator"}, "record_irb_withdrawal cancel_irb_withdrawal"),
        ({"statistician"}, "allocation envelopes envelopes_pdf void_envelope"),
        ({"statistician"}, "envelopes_sent"),
        (BOARD | {"principal_investigator"}, "arms propose_arm_order arm_order reject_arm_order"),
        ({"statistician"}, "reconcile settle_pair settle_double enter_lost"),
        ({"statistician"}, "interims interim interim_table start_interim interim_history"),
        ({"statistician"}, "hold_vectors lift_vector_hold publish_interim decline_interim withdraw_interim"),
        ({"statistician"}, "simulations simulation start_forecast cancel_simulation simulation_rows"),
        (CLEANERS | BEDSIDE | {"assessor", "ct_reader"}, "dcrs"),
        (CLEANERS | BEDSIDE, "dcr"),
        (CLEANERS, "raise_dcr monitoring site_monitoring"),
        ({"monitor"}, "verify_record remove_visit"),
        ({"investigator"}, "sign_form"),
        ({"investigator", "assessor"}, "sign_casebook"),
        (BEDSIDE | {"assessor", "ct_reader"}, "visit_not_done undo_not_done"),
        ({"data_manager", "project_manager"}, "move_subject"),
        ({"data_manager"}, "scores"),
        ({"data_manager"}, "checks trial_lock lock_form unlock_form lock_subject unlock_subject"),
        (SEE_CASEBOOKS | {"principal_investigator"}, "deviations deviation"),
        (SEE_CASEBOOKS | {"executive", "principal_investigator"}, "guidelines guidelines_csv"),
        (SEE_CASEBOOKS | {"executive", "principal_investigator"}, "departures departures_csv"),
        (SEE_SUBJECTS | {"administrator"}, "trail trail_csv"),
        (SEE_SAFETY, "safety events_csv case"),
        (KNOW_ARMS, "notice prompt"),
        ({"investigator"}, "sign_causality"),
        (BEDSIDE, "follow_up report_device_problem report_about_subject"),
        ({"project_manager", "principal_investigator"}, "carry_out"),
        (BEDSIDE | {"medical_monitor", "project_manager", "principal_investigator"}, "required_reports"),
        (BEDSIDE | {"medical_monitor", "project_manager", "principal_investigator"}, "required_reports_csv"),
        (BEDSIDE | {"medical_monitor"}, "correct_matter_dates"),
        # These are about an assessed device problem, and the sponsor's report of it.
        (BEDSIDE | {"medical_monitor", "principal_investigator"}, "matter"),
        ({"medical_monitor"}, "assess_matter cancel_matter"),
        ({"medical_monitor", "principal_investigator"}, "problem_report_pdf problem_evaluation"),
        (
            {"principal_investigator"},
            "record_trial_end judge_risk lift_warning record_told retract_told send_letter",
        ),
        ({"medical_monitor"}, "terms safety_report_pdf case_evaluation"),
        (BOARD, "prepare_report report_pdf retry_edition"),
        (BOARD - {"statistician"}, "unblind_board"),
        (SEE_CASEBOOKS | BOARD | {"executive", "principal_investigator"}, "reports"),
        ({"statistician"}, "release_report revise_report"),
        (BOARD | {"executive", "principal_investigator", "project_manager"}, "meetings meeting"),
        (BOARD | {"executive", "principal_investigator", "project_manager"}, "meeting_letter_pdf"),
        (BOARD, "schedule_meeting move_meeting cancel_meeting draft_minutes meeting_minutes_pdf"),
        (BOARD, "choose_meeting_reports request_meeting_reports"),
        ({"dsmb_member"}, "sign_minutes"),
        ({"principal_investigator"}, "answer_recommendation answer_request"),
        ({"statistician"}, "answer_closed_request"),
        ({"dsmb_liaison"}, "open_key"),
        (EVERYONE - {"safety_monitor", "administrator"}, "dashboard dashboard_list dashboard_csv"),
        (EVERYONE - {"safety_monitor", "administrator"}, "data revoke_token"),
        ({"investigator", "data_manager", "statistician"}, "start_export export_file"),
        (BEDSIDE | {"assessor", "ct_reader"}, "import confirm_import"),
    ]
    for route in routes.split()
}


def routes(patterns=None):
    """The APIs know tokens and no sessions. Their table is in tests/exchange."""
    for pattern in get_resolver().url_patterns if patterns is None else patterns:
        if not isinstance(pattern, URLResolver):
            yield pattern
        elif pattern.namespace != "api":
            yield from routes(pattern.url_patterns)


@pytest.fixture(autouse=True)
def no_typesetting(monkeypatch):
    """Who gets a PDF does not depend on its layout, which other tests see to."""
    for name in ("_typeset", "_typeset_once"):
        monkeypatch.setattr(pdf, name, str.encode)


@pytest.fixture
def addresses(rows_for_every_route, monkeypatch):
    """An address for each route, all about site 1."""
    # This test's own transaction holds the allocation lock.
    monkeypatch.setattr(allocation, "TAKE_AND_RELEASE", "SELECT 1")
    # The health check has its own connection, which would not see a second safety monitor appointed here.
    monkeypatch.setattr("operations.readiness.vacancies._lacks_an_arbiter", lambda: False)
    for part in ("worker", "beat", pulses.WORK):
        pulses.touch(part)
    return rows_for_every_route


@built_once
def rows_for_every_route(user):
    coordinator = user("coordinator")
    statistician = user("statistician")
    subject = enroll(coordinator).subject
    site = Site.objects.get(number=1)
    patient = screen(coordinator, age="50")
    [envelope] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
    request_reports(kinds=[Kind.CLOSED], by=statistician)
    DataCut.objects.update(cut_at=clock.now())
    archive_report(report=Report.objects.get(), content=b"%PDF", by=WORKER)
    release_report(report=(report := Report.objects.get()), by=statistician)
    Interim.objects.create(
        number=1, started_by=statistician, cut_at=clock.now(), enrolled=1, design={}, seed=1
    )
    start_simulation(question=Question(), trials=1, seed=1, request_key=uuid4(), by=statistician)
    Simulation.objects.update(rows=[])
    usual = {
        "study_id": subject.study_id,
        "visit": "screening",
        "form": "eligibility",
        "batch": envelope.batch,
        "topic": "requests",
        "kind": "training",
        "key": uuid4(),
        "token": issue_link(user("executive"), Link.Purpose.RESET).token,
    }
    usual |= {"site_number": 1, "number": 1, "instance": 1, "grant_number": coordinator.current_grants[0].pk}
    special = {"account": coordinator.pk, "revoke_role": coordinator.pk, "report_pdf": report.pk}
    special |= dict.fromkeys(("release_report", "revise_report", "open_key"), report.pk)
    special |= dict.fromkeys(("qualify_staff", "end_delegation"), coordinator.pk)
    place = {"subject": subject, "visit": "screening", "form": "eligibility"}
    usual["code"] = raise_dcr(text="Why?", request_key=uuid4(), by=user("monitor"), **place).code
    Deviation.objects.create(
        code=usual["code"],
        reveals_arm=False,
        is_reported=False,
        found_at=clock.now(),
        occurred_on=subject.day_zero,
        label="Late",
        **place,
    )
    visit = log_visit(site=site, kind="first", visited_on=subject.day_zero, notes="Seen", by=user("monitor"))
    special["remove_visit"] = visit.pk
    device = Device.objects.create(site=site, name="Unit 1", recorded_at=clock.now())
    special |= dict.fromkeys(("correct_device", "retire_device", "reinstate_device"), device.pk)
    [spare] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
    opening = {"number": spare.number, "code": spare.code, "opened_at": clock.now(), "confirmed": True}
    record_envelope(subject=subject, by=coordinator, **opening)
    special["settle_pair"] = Reconciliation.objects.get().pk
    order = ArmOrder.objects.create(
        request_key=uuid4(),
        arm=2,
        state="suspended",
        lets_finish=False,
        proposed_at=clock.now(),
        proposed_by=statistician,
    )
    special |= dict.fromkeys(("arm_order", "reject_arm_order"), order.pk)
    EnvelopeReplacement.objects.create(order=order, site=site, batch=envelope.batch, due_at=clock.now())
    special["cancel_reconsent"] = order_reconsent(reason="A new risk", by=user("project_manager")).pk
    case = Cast(subject, user).reach("irb")
    prompt = Prompt.objects.create(code="P-1", subject=subject, found_at=clock.now())
    codes = {
        "case": case.code,
        "safety_report_pdf": case.code,
        "case_evaluation": case.code,
        "notice": case.notices.first().code,
        "prompt": prompt.code,
    }
    codes |= dict.fromkeys(("sign_causality", "follow_up", "carry_out"), case.code)
    problem = assessed_problem(user)
    usual["name"] = "sponsor_device_problem"
    special["retract_told"] = problem.reports.get(name=usual["name"]).notifications.first().pk
    stop = record_irb_withdrawal(site=site, learned_at=clock.now(), reason="Audit", by=user("investigator"))
    # Undone, so that the site can still randomize.
    cancel_irb_withdrawal(withdrawal=stop, reason="Another study's", by=user("investigator"))
    special["cancel_irb_withdrawal"] = stop.pk
    meeting = Board(user).meet(open_requests="Report more.", closed_requests="Show more.")
    found = {}
    for route in routes():
        known = usual | {"number": special.get(route.name, 1), "code": codes.get(route.name, usual["code"])}
        if "matters/" in str(route.pattern):
            known["code"] = problem.code
        if "meetings/" in str(route.pattern):
            known |= {"number": meeting.pk, "item": 0 if route.name == "answer_recommendation" else 1}
        if "patients/" in str(route.pattern):
            known["study_id"] = patient.study_id
        found[route.name] = reverse(
            route.name, kwargs={name: known[name] for name in route.pattern.converters}
        )
    # Signing out comes last, for the sake of the others.
    return dict(sorted(found.items(), key=lambda item: item[0] == "sign_out"))


def test_every_route_declares_who_may_reach_it_and_is_in_the_table():
    assert [route.name for route in routes() if not hasattr(route.callback, "access_rule")] == []
    assert sorted(route.name for route in routes()) == sorted(WHO_MAY)


@pytest.mark.parametrize("role", sorted(EVERYONE))
def test_each_role_reaches_its_own_routes_and_no_other(role, addresses, browse):
    client = browse(role)
    arm = current_study().arm(Assignment.objects.get().arm)
    for name, address in addresses.items():
        page = client.get(address)
        sent = client.post(address)
        if role in WHO_MAY[name]:
            assert page.status_code in ((404, 405) if name in OF_ONE_USER else (200, 204, 302, 405)), name
            assert sent.status_code < 500, name
        else:
            assert {page.status_code, sent.status_code} <= {403, 404}, name
        if page["Content-Type"].startswith("text/html") and page.content and name != "terms":
            assert "is synthetic" in page.text, name
            # The sponsor picks an arm to close by its name, on pages that have no subject.
            lists_arms = role == "principal_investigator" and (name == "home" or "/arms/" in address)
            assert (
                role in KNOW_ARMS
                or lists_arms
                or not re.search(rf"\b{re.escape(arm.name)}\b|{re.escape(arm.treatment)}", page.text)
            )


def test_a_stranger_is_asked_to_sign_in_everywhere(addresses):
    client = Client(HTTP_HOST="localhost")
    for name, address in addresses.items():
        if name not in OPEN_TO_STRANGERS:
            assert client.get(address)["Location"] == f"/accounts/login/?next={address}", name
            assert client.post(address).status_code == 401, name


@pytest.mark.parametrize("role", ["coordinator", "investigator", "assessor", "monitor"])
def test_to_another_sites_staff_nothing_of_site_1_exists(role, addresses, browse):
    client = browse(f"{role}2")
    for name, address in addresses.items():
        if role in WHO_MAY[name] and name != "sign_out":
            page = client.get(address)
            if name == "worksheet_pdf":
                continue
            if re.search("HB-|/[QSNPR]-|/sites/1/", address):
                assert (page.status_code, client.post(address).status_code) == (404, 404), name
            else:
                assert "HB-" not in page.text and "Site 1" not in page.text, name


def test_a_view_that_declares_nothing_is_closed_to_all(browse, settings):
    class Routes:
        urlpatterns = [
            path("forgotten/", lambda request: HttpResponse("secret")),
            *get_resolver().url_patterns,
        ]

    settings.ROOT_URLCONF = Routes
    page = browse("statistician").get("/forgotten/")
    assert page.status_code == 403
    assert "secret" not in page.text


def test_pages_are_never_cached_and_run_only_their_own_scripts(browse):
    page = browse("coordinator").get("/")
    assert "no-store" in page["Cache-Control"]
    policy = dict(rule.split(" ", 1) for rule in page["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
    assert policy["script-src"] == policy["style-src"] == policy["form-action"] == "'self'"
