"""A second trial, with no code of its own: two arms, no adaptation and no treatment sessions."""

import html
import re
import shutil
from collections import Counter
from random import Random
from urllib.parse import urlsplit
from uuid import uuid4

import pytest
from django.core.management import call_command
from django.urls import resolve, reverse
from django.utils.html import strip_tags

from adaptive.actions.interims import start_interim
from adaptive.actions.simulations import start_forecast
from adaptive.models import Interim
from crfs.definitions.folder import read_folder
from exchange.exports.bundle import write_export
from exchange.models import Format
from hobit import clock
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.celery import app
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.study import load_study
from hobit.trial.study.files import InvalidStudy
from monitoring.models import CheckRun
from randomization.balance import Candidate, Ledger, Rule
from randomization.balance.draw import pick
from randomization.models import ArmCode, Assignment
from randomization.replay import replay
from randomization.simulation import final_p_values
from reports.actions import request_reports
from reports.documents.editions import compose
from reports.models import Kind, Report
from reports.tasks import frozen_cut
from tests.helpers import pdf_pages
from tests.reports.layout import without_front_matter
from tests.studies.boost3 import FOLDER, NOW, enter_trial

HOBITS_OWN = re.compile(
    r"HOBIT|(?i:chamber|hyperbaric|\bdives?\b|\bsessions?\b|\bdoses?\b|interim|burn-in|vector|simulator|the model)"
)
ARMS = re.compile(r"ICP alone|PbtO")


def words_of(page):
    return " ".join(html.unescape(strip_tags(page.text.replace("<", " <"))).split())


def run_beat_tasks():
    app.loader.import_default_modules()
    # Reports come last, so that they hold what the checks found.
    for name in sorted(app.conf.beat_schedule, key=lambda name: name.startswith("reports.")):
        app.tasks[name].run()


@pytest.mark.long
def test_it_runs_from_screening_to_a_released_closed_report(boost3, user, browse, tmp_path):
    subjects, case = enter_trial(user)
    assignments = list(Assignment.objects.order_by("sequence"))
    assert {tuple(assignment.target) for assignment in assignments} == {(0.5, 0.5)}
    assert set(assignments[-1].votes) == {"impact_risk", "site"}
    assert assignments[0].covariates["impact_risk"] < 0.21 < 0.56 < assignments[2].covariates["impact_risk"]
    assert list(replay()) == []

    with clock.pretend(NOW):
        run_beat_tasks()
    assert not Interim.objects.exists()
    assert CheckRun.objects.get().failed_subjects == []
    assert not Report.objects.exclude(problem="").exists()
    assert set(Report.objects.values_list("kind", flat=True)) == set(Kind) - {Kind.FINAL, Kind.UNBLINDED}

    for kind in Format:
        (folder := tmp_path / kind).mkdir()
        assert write_export(kind, folder, WORKER)["_subject_table"] == 12

    closed = Report.objects.get(kind=Kind.CLOSED)
    board = browse("dsmb_member")
    assert board.get(closed.address).status_code == 404
    browse("statistician").post(f"/reports/{closed.pk}/release/")
    text = " ".join(pdf_pages(board.get(closed.address).content))
    letters = dict(ArmCode.objects.values_list("arm", "letter"))
    sizes = Counter(letters[assignment.arm] for assignment in assignments)
    for expected in (
        "Enrolled: 12 of at most 1094 subjects",
        "All sites Open 13 1 0 12 (92%)",
        "Younger than 14",
        "Consent taken or documented wrongly",
        f"A n={sizes['A']} B n={sizes['B']} All n=12",
        f"{letters[subjects[1].assignment.arm]} {subjects[1]} {case.code} 3 Pneumonia 3 No No",
        f"{subjects[3]} 10 ",
    ):
        assert expected in text
    assert re.search(r"Favorable, by the sliding dichotomy [^A-Z]* 50% 2/4 A subject", text)
    assert "control" not in without_front_matter(text).lower()

    for report in Report.objects.all():
        text = " ".join(pdf_pages(bytes(report.content)))
        assert not HOBITS_OWN.search(text) and not ARMS.search(without_front_matter(text)), report
    for mail in Mail.objects.all():
        assert not HOBITS_OWN.search(mail.title + mail.body), mail.title
    key = compose(Kind.UNBLINDED, frozen_cut(closed)).sections[0].blocks[0]
    assert sorted(line.cells for line in key.lines) == sorted(
        [[letters[1], "ICP alone"], [letters[2], "ICP + PbtO2"]]
    )


@pytest.mark.long
def test_every_page_that_a_role_is_led_to_opens_and_has_nothing_of_hobits(boost3, user, browse):
    enter_trial(user)
    reached = set()
    with clock.pretend(NOW):
        for role in Role:
            # No worker runs here, so the address for monitors rightly answers 503.
            client = browse(role.value)
            waiting = ["/"]
            seen = {"home", ("health", None, None)}
            while waiting:
                address = waiting.pop()
                page = client.get(address, follow=True)
                assert page.status_code == 200, (role, address)
                if not page["Content-Type"].startswith("text/html"):
                    continue
                assert not HOBITS_OWN.search(words_of(page)), (role, address)
                assert role not in (Role.ASSESSOR, Role.SAFETY_MONITOR) or not ARMS.search(page.text)
                for link in map(html.unescape, re.findall(r'<a [^>]*href="(/[^"#]*)', page.text)):
                    match = resolve(urlsplit(link).path)
                    # One page of each kind, and of each form. Other tests lay out the PDFs.
                    kind = (match.url_name, match.kwargs.get("form"), match.kwargs.get("topic"))
                    if kind not in seen and not match.url_name.endswith("_pdf"):
                        seen.add(kind)
                        waiting.append(link)
                        reached.add(match.url_name)
    assert {"screen", "assignment", "form", "case", "allocation", "reports", "dashboard_list"} <= reached


def test_the_rule_keeps_a_whole_trial_at_one_to_one_and_balanced():
    rule = Rule.of(load_study(FOLDER))
    random = Random(3)
    patients = [
        Candidate(random.randint(1, 40), {"impact_risk": random.betavariate(3, 3)}) for _ in range(1094)
    ]
    ledger = Ledger(rule)
    arms = []
    for patient in patients:
        arms.append(pick(ledger.weigh(patient, rule.default_target()).probabilities, random.random()))
        ledger.add(patient, arms[-1], rule.default_target())
    assert abs(arms.count(1) - 547) <= 4
    p_values = final_p_values(rule, patients, arms)
    assert p_values["impact_risk"] > 0.2 and p_values["site"] > 0.2


def test_what_needs_an_adaptive_design_says_so(boost3, statistician, browse, tmp_path):
    for attempt in (
        lambda: start_interim(by=statistician),
        lambda: start_forecast(request_key=uuid4(), by=statistician),
        lambda: request_reports(kinds=[Kind.FINAL], by=statistician),
        lambda: call_command("report", "final", "--out", tmp_path / "final.pdf"),
        lambda: call_command("analyze", tmp_path / "subjects.csv"),
        lambda: call_command("simulate"),
    ):
        with pytest.raises(Refused, match="needs an adaptive design, and BOOST-3 example has none"):
            attempt()
    client = browse("statistician")
    assert "Final analysis" not in client.get("/reports/").text
    assert (
        "needs an adaptive design"
        in client.post(reverse("prepare_report"), {"order": "final"}, follow=True).text
    )
    for address in ("/interims/", "/interims/history/", "/simulations/"):
        assert client.get(address).status_code == 404


@pytest.mark.parametrize(
    ("line", "mistake"),
    [
        ("dose = 4.16\n", r"arms\[2.0 ATA\].dose: is needed by \[design\]"),
        ("burn_in = 11\n", r"arms\[Control\].burn_in: is needed by \[design\]"),
        ('gcs_field = "gcs"\n', "outcome.gcs_field: is needed by the rule 'gcs'"),
    ],
)
def test_a_key_that_boost3_leaves_out_is_still_needed_where_it_is_used(study_folder, line, mistake):
    file = study_folder / "study.toml"
    file.write_text(file.read_text().replace(line, ""))
    with pytest.raises(InvalidStudy, match=mistake):
        read_folder(study_folder)


@pytest.mark.long
def test_the_demo_starts_any_other_study_with_logins_and_no_subjects(hobit, tmp_path):
    folder = str(shutil.copytree(FOLDER, tmp_path / "my-trial"))
    started = hobit("demo", "--no-serve", HOBIT_STUDY=folder)
    assert started.returncode == 0, started.stderr
    assert "It starts with no subjects" in started.stdout and "has 0 subjects" in started.stdout
    assert "dsmb-member" in started.stdout
