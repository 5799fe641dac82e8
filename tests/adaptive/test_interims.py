import hashlib
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest
from django.conf import settings
from django.db import IntegrityError, OperationalError, connection, transaction
from django.template.loader import render_to_string

from adaptive import tasks
from adaptive.actions import interims as actions
from adaptive.actions.interims import begin_attempt, finish_interim, start_due_interim, start_interim
from adaptive.engine import fast, pymc_engine
from adaptive.engine.double_check import DoubleCheck, double_check
from adaptive.engine.pymc_engine.sampling import Effort
from adaptive.models import Interim
from adaptive.views.charts import selection_stack
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.celery import app, wake
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.study import current_study
from randomization.actions.enrollment import set_enrollment
from randomization.models import AllocationVector, EnrollmentState
from randomization.replay import replay
from tests.adaptive.engine.examples import DESIGN, subjects
from tests.helpers import at_once, enroll, enroll_many, eventually, last_refreshes

pytestmark = pytest.mark.xdist_group("pymc")
START = datetime(2025, 1, 10, 18, tzinfo=UTC)


@pytest.fixture(autouse=True)
def fewer_imputations(monkeypatch):
    monkeypatch.setattr(pymc_engine, "analyze", partial(pymc_engine.analyze, effort=Effort(batches=1)))


@pytest.fixture
def interim(short_burn_in, coordinator):
    enroll_many(coordinator, 3)
    return start_due_interim(by=WORKER)


@pytest.fixture(scope="module")
def sound():
    trial = subjects((1, "1111"), (2, "0000"), (3, "1---"))
    return DoubleCheck(
        pymc_engine.analyze(trial, DESIGN, final=False, seed=1, effort=Effort(batches=1)),
        fast.analyze(trial, DESIGN, final=False, seed=1),
    )


def due_in_week(week):
    """Starts what is due, and ends it so that the next can start."""
    with clock.pretend(START + timedelta(weeks=week)):
        if started := start_due_interim(by=WORKER):
            actions.fail_interim(number=started.number, problem="Not run", by=WORKER)
    return started and (started.due_at - START) / timedelta(weeks=1)


def analyse(interim):
    return double_check(*interim.inputs(), seed=interim.seed)


def changed(checked, **changes):
    """In the engine whose figures are published."""
    return DoubleCheck(replace(checked.first, **changes), checked.second)


def mail_about_interims():
    return list(Mail.objects.filter(occasion__startswith="interim").values_list("recipient", "title"))


def test_the_first_interim_is_due_with_the_53rd_subject_and_then_every_13_weeks(coordinator, statistician):
    with clock.pretend(START):
        enroll_many(coordinator, 52)
        assert due_in_week(0) is None
        with pytest.raises(Refused, match="at 53 subjects"):
            start_interim(by=statistician)
        enroll(coordinator)
    assert [due_in_week(week) for week in (0, 0, 12.99, 13, 14, 60, 61, 65)] == [
        0,
        None,
        None,
        13,
        None,
        52,
        None,
        65,
    ]


@pytest.mark.parametrize(("state", "due"), [(EnrollmentState.PAUSED, 13), (EnrollmentState.CLOSED, None)])
def test_interims_go_on_through_a_pause_and_end_with_enrolment(state, due, short_burn_in, coordinator, user):
    with clock.pretend(START):
        enroll_many(coordinator, 2)
    set_enrollment(site=None, state=state, reason="Review", by=user("project_manager"))
    assert due_in_week(13) == due


def test_an_interim_publishes_a_vector_that_the_next_randomization_uses(interim, coordinator):
    enroll(coordinator)
    tasks.run_interim(interim.number)
    interim.refresh_from_db()
    assert (interim.status, interim.decision, interim.enrolled) == ("published", "Continue", 3)
    assert sum(arm["enrolled"] for arm in interim.result["arms"]) == 3
    assert interim.subject_table_sha256 == hashlib.sha256(interim.subject_table.encode()).hexdigest()
    assert {"r_hat", "effective_draws", "divergences"} <= set(interim.result["diagnostics"])
    assert interim.result["second_engine"]["agrees"]
    assert {"pymc", "nutpie", "hobit"} <= set(interim.result["versions"])
    assert enroll(coordinator).target == [arm["allocation"] for arm in interim.result["arms"]]
    assert mail_about_interims() == [("statistician@example.invalid", "[HOBIT synthetic] Interim 1 is ready")]
    assert list(replay()) == []


def test_the_frozen_input_and_the_seed_give_the_same_result_again(interim):
    tasks.run_interim(interim.number)
    assert analyse(interim).as_json()["arms"] == Interim.objects.get().result["arms"]


def test_the_input_cannot_change_and_neither_can_a_finished_result(interim):
    with pytest.raises(IntegrityError), transaction.atomic():
        Interim.objects.update(subject_table="")
    actions.fail_interim(number=1, problem="Not run", by=WORKER)
    with pytest.raises(IntegrityError), transaction.atomic():
        Interim.objects.update(result={})


def test_an_input_that_no_longer_matches_its_hash_is_not_analysed(interim):
    interim.subject_table += "extra,2,1,1,1,1\n"
    with pytest.raises(Exception, match="no longer matches its hash"):
        interim.inputs()


def test_failed_diagnostics_leave_the_old_vector_and_tell_the_statistician(
    interim, short_burn_in, amend_study, statistician, coordinator, browse
):
    tasks.run_interim(1)
    amend_study(short_burn_in | {"min_effective_draws = 4000": "min_effective_draws = 1000000"})
    tasks.run_interim(start_interim(by=statistician).number)
    withheld = Interim.objects.get(number=2)
    assert (withheld.status, withheld.vector, withheld.decision) == ("withheld", None, "")
    assert enroll(coordinator).vector == Interim.objects.get(number=1).vector
    assert (
        "Too few effective draws" in Mail.objects.get(occasion="interim 2", recipient=statistician.email).body
    )
    assert "the earlier allocation stays in force" in browse("statistician").get("/").text


def test_the_page_goes_on_refreshing_whenever_a_due_interim_starts(short_burn_in, coordinator, browse):
    enroll_many(coordinator, 3)
    start = partial(start_due_interim, by=WORKER)
    assert last_refreshes(browse("statistician"), "/interims/", "interims", start) == []


@pytest.mark.parametrize("fault", [{"r_hat": 1.2}, {"r_hat": float("nan")}, {"divergences": 1}])
def test_each_diagnostic_can_withhold_the_vector(fault, interim, sound):
    faulty = changed(sound, diagnostics=replace(sound.first.diagnostics, **fault))
    finish_interim(number=1, checked=faulty, by=WORKER)
    assert (Interim.objects.get().status, AllocationVector.objects.count()) == ("withheld", 0)


@pytest.mark.parametrize(("engine", "control_mean"), [(pymc_engine, "0.41"), (fast, "-0.41")])
def test_an_error_planted_in_either_engine_withholds_the_vector(
    engine, control_mean, short_burn_in, amend_study, coordinator, monkeypatch, browse
):
    """The study's sign is chosen so that PyMC gets the model that it has compiled already."""
    amend_study(short_burn_in | {"control_mean = -0.41": f"control_mean = {control_mean}"})
    enroll_many(coordinator, 3)
    start_due_interim(by=WORKER)
    right = engine.analyze

    def with_wrong_sign(subjects, design, **options):
        return right(subjects, replace(design, control_mean=-design.control_mean), **options)

    monkeypatch.setattr(engine, "analyze", with_wrong_sign)
    tasks.run_interim(1)

    assert (Interim.objects.get().status, AllocationVector.objects.count()) == ("withheld", 0)
    assert "engines disagree beyond Monte Carlo error on: mean" in Mail.objects.get(occasion="interim 1").body
    assert "Disagrees" in browse("statistician").get("/interims/1/").text


def test_a_close_call_is_published_and_flagged(interim, sound, browse):
    finish_interim(number=1, checked=changed(sound, is_close_call=True), by=WORKER)
    assert Interim.objects.get().status == "published"
    assert "A close call" in browse("statistician").get("/").text


def test_the_history_page_follows_each_published_interim(interim, sound, browse, statistician):
    client = browse("statistician")
    assert "Once an interim is published" in client.get("/interims/history/").text
    finish_interim(number=1, checked=sound, by=WORKER)
    actions.fail_interim(number=start_interim(by=statistician).number, problem="Not run", by=WORKER)
    finish_interim(number=start_interim(by=statistician).number, checked=sound, by=WORKER)

    page = client.get("/interims/history/")

    assert [stack.label for stack in page.context["vectors"]] == ["Interim 1", "Interim 3"]
    last = sound.first.arms[-1]
    assert page.text.count(f"{last.mean:.3f}<small>{last.allocation:.3f}") == 2


def test_an_arm_has_one_colour_on_the_history_page_and_in_the_simulator(interim, sound, browse):
    finish_interim(number=1, checked=sound, by=WORKER)
    selections = [selection_stack("Small", {"p_selected": [0] + [0.1] * 7}, current_study())]

    def colours(page):
        bars = re.findall(r'<g class="(tone\d)"><title>([^:]+):', page)
        assert bars == re.findall(r'<svg class="(tone\d)".*?</svg>([^<]+)', page)
        return bars

    in_history = colours(browse("statistician").get("/interims/history/").text)
    assert len(dict(in_history)) == 8
    assert colours(render_to_string("parts/stacks.html", {"stacks": selections})) == in_history[1:]


def test_an_error_in_the_engine_ends_the_interim_with_a_message(interim, monkeypatch):
    monkeypatch.setattr(pymc_engine, "analyze", lambda *_, **__: 1 / 0)
    tasks.run_interim(1)
    assert Interim.objects.get().status == "failed"
    assert "needs you" in mail_about_interims()[0][1]


def test_an_interim_that_keeps_killing_its_worker_is_given_up(interim):
    with clock.pretend(clock.now() + timedelta(minutes=31)):
        assert [begin_attempt(number=1, by=WORKER) is None for _ in range(6)] == [False] * 5 + [True]
    assert "stopped 5 times" in Interim.objects.get().problem


def test_a_spell_of_restarts_does_not_use_up_an_interims_attempts(interim):
    assert all(begin_attempt(number=1, by=WORKER) for _ in range(20))


def test_a_result_outlives_the_connection_that_it_began_with(committing, interim, sound, monkeypatch):
    def outlast_the_connection(*_, **__):
        with pytest.raises(OperationalError), connection.cursor() as cursor:
            cursor.execute("SELECT pg_terminate_backend(pg_backend_pid())")
        return sound

    monkeypatch.setattr(tasks, "double_check", outlast_the_connection)
    tasks.run_interim(1)
    assert Interim.objects.get().status == "published"


def test_a_crash_after_the_vector_is_written_publishes_nothing(interim, sound, monkeypatch):
    monkeypatch.setattr(actions, "queue_mail", lambda **_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        finish_interim(number=1, checked=sound, by=WORKER)
    assert (Interim.objects.get().finished_at, AllocationVector.objects.count()) == (None, 0)


def test_a_crossed_boundary_is_shown_to_the_statistician_and_the_board_only(
    interim, sound, browse, coordinator
):
    finish_interim(number=1, checked=changed(sound, decision="futility"), by=WORKER)
    roles = [
        "statistician",
        "dsmb_member",
        "principal_investigator",
        "executive",
        "data_manager",
        "coordinator",
    ]
    assert [role for role in roles if "futility" in browse(role).get("/").text] == roles[:2]
    assert not Mail.objects.filter(body__icontains="futility").exists()
    assert enroll(coordinator).sequence == 4


@pytest.mark.parametrize("who", ["dsmb_member", "data_manager", "principal_investigator"])
def test_only_the_statistician_starts_an_interim(who, user):
    with pytest.raises(NotAllowed):
        start_interim(by=user(who))


def test_starting_and_finishing_many_times_at_once_publishes_once(
    committing, short_burn_in, coordinator, statistician, sound
):
    enroll_many(coordinator, 2)
    at_once([tasks.sweep_interims, partial(start_interim, by=statistician)] * 3)
    at_once([partial(finish_interim, number=1, checked=sound, by=WORKER), partial(tasks.run_interim, 1)] * 3)
    assert (AllocationVector.objects.count(), len(mail_about_interims())) == (1, 1)


def test_randomizing_does_not_wait_even_for_the_publishing_transaction(committing, interim, coordinator):
    def randomize_impatiently():
        with transaction.atomic(), transaction.get_connection().cursor() as cursor:
            cursor.execute("SET LOCAL lock_timeout = '2s'")
            return enroll(coordinator)

    with transaction.atomic():
        tasks.run_interim(1)
        [during] = at_once([randomize_impatiently])
    assert (during.vector, enroll(coordinator).vector) == (None, AllocationVector.objects.get())
    assert list(replay()) == []


@contextmanager
def worker(environment, *options):
    command = [
        sys.executable,
        "-m",
        "celery",
        "--app",
        "hobit.celery",
        "worker",
        "--concurrency=2",
        "--without-mingle",
        *options,
    ]
    environment = environment | {"HOBIT_STUDY": str(settings.HOBIT_STUDY)}
    process = subprocess.Popen(command, env=environment, start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_killed_worker_and_a_task_delivered_twice_publish_exactly_once(
    committing, short_burn_in, coordinator
):
    app.control.purge()
    enroll_many(coordinator, 2)
    wake("adaptive.tasks.sweep_interims")
    with worker(committing):
        eventually(Interim.objects.filter(status="running").exists)
        assert enroll(coordinator).vector is None
    assert not AllocationVector.objects.exists()

    with worker(committing, "--include=tests.adaptive.without_pymc"):
        for _ in range(2):
            wake("adaptive.tasks.sweep_interims")
        eventually(Interim.objects.exclude(finished_at=None).exists)
        eventually(Mail.objects.filter(occasion="interim 1").exclude(sent_at=None).exists)
    tasks.run_interim(1)
    interim = Interim.objects.get()
    assert (interim.status, interim.attempts, AllocationVector.objects.get()) == (
        "published",
        2,
        interim.vector,
    )
