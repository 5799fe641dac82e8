import csv
import json
from io import StringIO

import pytest
from django.conf import settings
from django.core.management import CommandError, call_command

from adaptive.simulator import outcomes
from adaptive.simulator.changes import parse_changes
from adaptive.simulator.plan import parse_rates
from adaptive.simulator.question import Question
from crfs.definitions.folder import read_folder
from hobit.errors import HobitError

pytestmark = pytest.mark.xdist_group("pymc")
PUBLISHED = list(
    csv.DictReader((settings.HOBIT_STUDY / "operating-characteristics.csv").read_text().splitlines())
)


def simulate(*arguments):
    output = StringIO()
    call_command("simulate", *map(str, arguments), stdout=output)
    return output.getvalue()


def rows(*arguments):
    return json.loads(simulate(*arguments, "--json"))


@pytest.mark.parametrize(
    ("table", "scenario"),
    [
        ("expected", "none"),
        ("expected", "medium"),
        ("slow_accrual", "small"),
        ("weak_longitudinal", "harm"),
        ("no_early_success", "plateau"),
    ],
)
def test_a_published_row_is_reproduced(table, scenario):
    """benchmarks/tables.py runs all 28, with 5,000 trials each."""
    [theirs] = [
        published
        for published in PUBLISHED
        if (published["table"], published["scenario"]) == (table, scenario)
    ]

    [ours] = rows("--table", table, "--scenario", scenario, "--trials", 750)

    assert set(theirs) <= set(ours)
    limits = {
        "power": 0.04 if table == "expected" else 0.08,
        "futility": 0.12,
        "mean_size": 12,
        "mean_weeks": 12,
        "share_top_three_doses": 0.03,
    }
    for name, limit in limits.items():
        assert ours["published"][name] == float(theirs[name])
        assert ours[name] == pytest.approx(float(theirs[name]), abs=limit + ours["standard_errors"][name])


@pytest.mark.parametrize("options", [[], pytest.param(["--balance"], marks=pytest.mark.long)])
def test_the_same_seed_gives_the_same_result_for_any_number_of_workers(options, monkeypatch):
    monkeypatch.setattr(outcomes, "BLOCK", 3)

    def run(seed, workers):
        return rows("--scenario", "flat", "--trials", 14, "--seed", seed, "--workers", workers, *options)[
            0
        ] | {"seed": 0}

    assert run(5, 1) == run(5, 2) != run(6, 1)


def test_the_table_shows_each_scenario_beside_the_published_row():
    lines = simulate("--table", "Slow-Accrual", "--trials", 20).splitlines()

    assert lines[0] == "Table slow_accrual: model ndlm, 20 trials a row, seed 1"
    assert [line.split()[0] for line in lines[4:11]] == [published["scenario"] for published in PUBLISHED[:7]]
    assert [cell.rstrip("*") for cell in lines[4].split()[3::3]] == ["0.20", "0.52", "135", "126", "0.36"]


def test_own_rates_and_numbers_are_used_and_are_not_compared_with_the_published_ones():
    changes = ["--set", "max_subjects=120", "--set", "accrual_per_week=4", "--set", "early_success=false"]

    [row] = rows(
        "--rates", "0.1,0.1,0.1,0.9,0.1,0.1,0.1,0.1", "--trials", 50, "--set", "futility_from=120", *changes
    )

    assert (row["scenario"], row["mean_size"], row["p_true_best_selected"]) == (
        "custom",
        120,
        row["p_selected"][3],
    )
    assert row["p_selected"][3] > 0.95 and row["mean_weeks"] == pytest.approx(30 + 26, abs=2)
    assert "published" not in rows("--scenario", "none", "--trials", 1, *changes)[0]


def test_the_search_finds_thresholds_that_fresh_trials_confirm():
    [row] = rows("--scenario", "none", "--type-one-error", 0.05, "--trials", 1000)

    assert 0.96 < row["success_p_better"] < row["early_success_p_better"] < 1
    assert row["power"] == pytest.approx(0.05, abs=0.025)


@pytest.mark.long
def test_at_matched_type_one_error_the_sliding_score_has_more_power_than_its_dichotomy():
    by_dichotomy, by_score = rows("--table", "sliding_score", "--scenario", "small", "--trials", 500)

    assert [(row["model"], row["outcome"]) for row in (by_dichotomy, by_score)] == [
        ("emax", "dichotomy"),
        ("emax", "score"),
    ]
    assert by_score["power"] > by_dichotomy["power"] + 0.02


def test_the_two_arm_check_of_the_sliding_score_paper():
    assert [row["power"] for row in rows("--table", "two_arm")] == pytest.approx([0.85, 0.96], abs=0.015)
    assert [row["power"] for row in rows("--table", "two_arm", "--rates", "0.5,0.5")] == pytest.approx(
        [0.05] * 2, abs=0.012
    )
    assert simulate("--table", "two_arm", "--trials", 10).startswith("888 subjects, favorable 0.5 v 0.6")


@pytest.mark.parametrize(
    "typed", ["0.4,0.55", "0.4, .55,", "0,4; 0,55", "0,4 0,55", "[0.4 0.55]", "0.4\t0.550\n"]
)
def test_rates_are_read_as_people_type_them(typed):
    assert parse_rates(typed) == [0.4, 0.55]


def test_changes_are_read_as_people_type_them():
    typed = [
        " Model = EMAX",
        "",
        "accrual_per_week=1,2",
        "early_success=False",
        "burn_in=[2, 1]",
        "control_sd=.5",
    ]

    assert parse_changes(typed) == {
        "model": "emax",
        "accrual_per_week": 1.2,
        "early_success": False,
        "burn_in": [2, 1],
        "control_sd": 0.5,
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--scenario huge", "no scenario named 'huge'. Choose from: none, small"),
        ("--table 2", "no table named '2'. Choose from: expected"),
        ("--rates 0.4,0.5", "each of the 8 arms, control first, not 2"),
        ("--rates 40,50", "between 0 and 1, such as 0.4, and 40 does not"),
        ("--rates 0.4,nan", "'nan' is not a number"),
        ("--rates=", "Type a number"),
        ("--rates 0.4 --scenario none", "not allowed with"),
        ("--trials 0", "from 1 to 10000000"),
        ("--set max_subject=100", "did you mean 'max_subjects'"),
        ("--set max_subjects", "Type one such as"),
        ("--set max_subjects=40", "53 subjects is more than trial.max_subjects"),
        ("--set max_subjects=9000", "at most 5,000 subjects"),
        ("--set accrual_per_week=0.001", "more than 200 interims"),
        ("--set accrual_per_week=nan", "accrual_per_week: should be a finite number"),
        ("--set success_p_better=90", "success_p_better: should be less than 1"),
        ("--set burn_in=1,2", "one number for each of the 8 arms"),
        ("--set early_agreement=0.5", "each of the 3 early responses"),
        ("--type-one-error 5", "not a probability"),
        ("--type-one-error 0.1 --trials 10", "needs --trials of 200"),
        ("--type-one-error 0.9 --trials 200", "No thresholds give a type I error of 0.9"),
        ("--table two_arm --scenario none", "is a fixed trial"),
        ("--table two_arm --set max_subjects=100", "is a fixed trial"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(arguments, message):
    with pytest.raises((HobitError, CommandError), match=message):
        simulate(*arguments.split())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("harm = [0.40, ", "harm = [", "scenarios.harm: needs one rate for each of the 8 arms"),
        ("accrual_per_week = 1.2", "accrual = 1.2", "tables.slow_accrual: Cannot change that"),
        ('"operating-characteristics.csv"', '"absent.csv"', "published: .*absent.csv"),
    ],
)
def test_check_study_covers_the_simulation_file(study_folder, old, new, message):
    file = study_folder / "simulation.toml"
    file.write_text(file.read_text().replace(old, new))

    with pytest.raises(HobitError, match=message):
        read_folder(study_folder)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Total,,0.7,0.2,140,110,0.37", "row 30, column 'table': .* no table named 'Total'.* holds totals"),
        ("expected,Total,0.7,0.2,140,110,0.37", "row 30, column 'scenario': .* no scenario named 'Total'"),
        (",,18.9,6.1,4017,3214,10.3", "row 30, column 'table': .* holds totals"),
        ("Slow accrual,None,0.2,0.5,135,126,0.36", "An earlier row is for 'none' in 'slow_accrual' too"),
    ],
)
def test_a_published_row_that_is_not_one_more_scenario_is_refused(study_folder, line, message):
    with (study_folder / "operating-characteristics.csv").open("a") as file:
        file.write(line)

    with pytest.raises(HobitError, match=message):
        Question().published(study_folder)


def test_a_published_share_typed_as_a_percentage_is_refused(study_folder):
    file = study_folder / "operating-characteristics.csv"
    file.write_text(file.read_text().replace("none,0.19", "none,19"))

    with pytest.raises(HobitError, match=r"row 2, column 'power': '19' is out of range"):
        Question().published(study_folder)


def test_a_study_without_a_simulation_file_takes_rates(study_folder, settings):
    (study_folder / "simulation.toml").unlink()
    settings.HOBIT_STUDY = study_folder

    assert rows("--rates", "0.5," * 8, "--trials", 2)[0]["trials"] == 2
    with pytest.raises(HobitError, match=r"no scenarios in simulation.toml. Give the rates"):
        simulate()


def test_no_arm_is_a_true_best_when_none_beats_control():
    [row] = rows("--scenario", "none", "--trials", 64)
    assert row["power"] > 0 == row["p_true_best_selected"]
