"""What follow-up hears of reaches the site at once, and nothing comes back to the assessor."""

from datetime import date, timedelta
from uuid import uuid4

import pytest
import time_machine

from adverse_events.actions.prompts import explain_prompt
from adverse_events.models import Clock, Prompt
from adverse_events.selectors.cases import open_prompts
from adverse_events.tasks import chase_clocks
from crfs.actions import set_removed
from crfs.definitions.folder import read_folder
from demo.answers.follow_up import interview
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER, shell_user
from hobit.outbox.models import Mail
from hobit.trial.study.files import InvalidStudy
from monitoring.actions.checks import check_subject
from tests.adverse_events.cast import NOT_SERIOUS, told
from tests.adverse_events.test_exemption import UNBLINDING
from tests.adverse_events.visits import FLAG, SERIOUS, START, event_page, log_page, send
from tests.crfs.status.stories import discharge
from tests.helpers import save, save_anyway
from tests.test_blinding import crawl, guessable

CALL = {"attempt_on": "2025-07-20", "attempt_method": "phone", "attempt_result": "alive"}
DAY_30 = {"day30_checked_on": "2025-07-02", "day30_source": "chart", "day30_status": "alive"}
DEAD = DAY_30 | {"day30_status": "dead", "day30_death_date": "2025-06-30"}


@pytest.fixture
def subject(june_subject):
    return june_subject


@pytest.fixture
def flag(subject, user):
    return lambda: save(subject, "contacts", "event_flag", FLAG, user("assessor"), instance=uuid4())


def running_clocks():
    return Clock.objects.filter(stopped_at=None, case=None)


def test_a_flag_prompts_the_site_at_once_with_mail_and_a_clock(subject, browse):
    send(browse("assessor"), log_page(subject, "event_flag"), FLAG, "draft")
    assert not Prompt.objects.exists()
    send(browse("assessor"), log_page(subject, "event_flag", 1), {})
    check_subject(subject=subject, by=WORKER)
    running = running_clocks().get()
    assert running.due_at - running.started_at == timedelta(hours=24)
    assert told("may have a serious event") == ["coordinator", "investigator"]
    assert running.prompt.address in browse("coordinator").get("/").text
    page = browse("coordinator").get(running.prompt.address).text
    assert "A readmission" in page
    assert "Jul 2025" in page


@pytest.mark.parametrize(
    ("visit", "form", "prefix", "answers", "role"),
    [
        ("month3", "gose", "gose", interview(6, date(2025, 9, 1)), "assessor"),
        ("contacts", "contact_attempt", "attempt", CALL, "assessor"),
        ("day30", "vital_status", "day30", DAY_30 | {"day30_residence": "home"}, "coordinator"),
    ],
)
def test_a_yes_at_any_contact_is_one_prompt_until_corrected(
    visit, form, prefix, answers, role, subject, user
):
    def answer(readmitted, other, instance=1):
        typed = answers | {f"{prefix}_readmitted": readmitted, f"{prefix}_serious_event": other}
        save(subject, visit, form, typed, user(role), reason="Corrected", instance=instance)
        return open_prompts().count(), running_clocks().count()

    assert answer("0", "?unknown", uuid4() if form == "contact_attempt" else 1) == (0, 0)
    assert answer("1", "0") == (1, 1)
    assert answer("1", "1") == (1, 1)
    assert answer("0", "0") == (0, 0)
    assert answer("0", "1") == (1, 1)
    set_removed(record=subject.records.get(form=form), removed=True, reason="Wrong subject", by=user(role))
    assert not open_prompts().exists()


def test_each_serious_event_reported_afterwards_clears_one_flag(flag, cast):
    cast.report()
    flag()
    flag()
    second = Prompt.objects.latest("pk")
    cast.amend(ae_grade="3")
    cast.report(submit=False)
    cast.report(**NOT_SERIOUS)
    assert open_prompts().count() == 2
    cast.amend(ae_seriousness=["hospitalization"])
    check_subject(subject=cast.subject, by=WORKER)
    assert list(open_prompts()) == [second]
    cast.report()
    assert not open_prompts().exists()
    assert not running_clocks().exists()
    cast.take("withdraw")
    assert running_clocks().get().prompt == second


def test_an_event_of_the_first_stay_clears_no_flag(flag, cast, coordinator):
    visit, form, typed = discharge(10)
    save_anyway(cast.subject, visit, form, typed | {":clear_hidden": "1"}, coordinator)
    flag()
    cast.report(ae_onset_at="2025-06-11")
    assert open_prompts().count() == 1
    cast.report(ae_onset_at="2025-06")
    assert not open_prompts().exists()


def test_an_explanation_stops_the_clock_and_leaves_the_next_event_to_the_next_flag(flag, cast, browse):
    flag()
    browse("coordinator").post(Prompt.objects.get().address, {"reason": "A planned admission"})
    check_subject(subject=cast.subject, by=WORKER)
    assert not running_clocks().exists()
    flag()
    cast.report()
    assert not open_prompts().exists()


def test_the_assessor_learns_nothing_of_what_the_site_does(flag, cast, subject, user, browse):
    with time_machine.travel(START + timedelta(days=90), tick=False):
        flag()
        flag()
    with time_machine.travel(START + timedelta(days=92), tick=False):
        assessor = browse("assessor")
        addresses = [*guessable(subject), *(prompt.address for prompt in Prompt.objects.all())]
        before = crawl(assessor, addresses)
        assert before[log_page(subject, "event_flag", 1)][0] == 200
        chase_clocks()
        assert told("Overdue")
        explain_prompt(prompt=Prompt.objects.earliest("pk"), reason="Planned", by=user("coordinator"))
        cast.reach("executive")
        assert not open_prompts().exists()
        assert crawl(assessor, addresses) == before
    assert not Mail.objects.filter(recipient__startswith="assessor").exists()


@pytest.mark.parametrize(
    "answer", [{"ae_seriousness": ["death"]}, {"ae_grade": "5"}, {"ae_outcome": "fatal"}]
)
def test_a_death_prompts_at_once_until_any_answer_calls_an_event_fatal(answer, cast, coordinator):
    save_anyway(cast.subject, "day30", "vital_status", DEAD, coordinator)
    assert running_clocks().get().prompt.key == "death"
    cast.report(**SERIOUS)
    assert open_prompts().exists()
    cast.report(**SERIOUS | answer)
    assert not open_prompts().exists()


def test_the_assessor_is_offered_the_logs_and_warned_of_their_own_unblinding(subject, site, browse):
    colleague = create_user(
        username="second", name="second", email="second@example.invalid", password=None, by=shell_user()
    )
    grant_role(user=colleague, role=Role.ASSESSOR, site=site, by=shell_user())
    assessor = browse("assessor")
    for day in range(20, 24):
        call = CALL | {"attempt_on": f"2025-07-{day}", "attempt_result": "no_answer"}
        send(assessor, log_page(subject, "contact_attempt"), call)
    send(assessor, log_page(subject, "assessor_unblinding"), UNBLINDING)
    for address in (f"/subjects/{subject}/", f"/subjects/{subject}/forms/month3/gose/"):
        page = assessor.get(address).text
        for form in ("contact_attempt", "event_flag", "assessor_unblinding"):
            assert log_page(subject, form) in page
        assert "23 Jul 2025 · Phone · No answer" in page
        assert "20 Jul 2025 · Phone" not in page
        assert "Another assessor should" in page
        assert "Another assessor should" not in browse("second").get(address).text
    assert "Contacts and flags" not in browse("coordinator").get(f"/subjects/{subject}/").text


def test_safety_rules_without_the_optional_sections_still_run(subject, study_folder, settings, flag, browse):
    file = study_folder / "safety.toml"
    file.write_text(file.read_text().partition("[collection]")[0])
    settings.HOBIT_STUDY = study_folder
    flag()
    assert not Prompt.objects.exists()
    assert "Contacts and flags" not in browse("assessor").get(f"/subjects/{subject}/").text
    assert send(browse("coordinator"), event_page(subject), SERIOUS | NOT_SERIOUS).status_code == 302


@pytest.mark.parametrize(
    ("old", "new", "mistake"),
    [
        ('form = "gose"', 'form = "gos"', r"flags\[2\].form"),
        ('form = "gose"', 'form = "event_flag"', "named twice"),
        ("[gose_readmitted] =", "[day30_readmitted] =", r"flags\[2\].when: there is no field"),
        ("[gose_readmitted] =", "[gose_readmitted] = =", r"flags\[2\].when"),
        ('"flag_kind"', '"kind"', r"flags\[1\].shows"),
        ('flag = "event_flag"', 'flag = "gose"', "assessor_logs.flag: 'gose' should be"),
        ('"session_ended_at"', '"session_given"', "collection.treatment_fields"),
    ],
)
def test_a_mistake_in_the_rules_for_follow_up_is_named(old, new, mistake, study_folder):
    file = study_folder / "safety.toml"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InvalidStudy, match=mistake):
        read_folder(study_folder)
