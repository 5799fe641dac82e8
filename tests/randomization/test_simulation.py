import csv
import io
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest
from django.core.management import call_command
from scipy import stats

from hobit.errors import HobitError
from hobit.trial.study import current_study
from randomization.balance import Candidate, Rule
from randomization.management.commands import simulate_randomization as command
from randomization.simulation import Figures, SimulatedTrial, best_guess_floor, final_p_values, simulate

COHORT = Path(__file__).parents[2] / "benchmarks" / "cohort.csv"


@pytest.fixture
def rule():
    return Rule.of(current_study())


@pytest.fixture
def cohort_file(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text("site,age,gcs\nA,30.5,3\nB,41,8\nA,22,5\n2,60,4\n2,35,6\n")
    return path


def run(*arguments):
    output = io.StringIO()
    call_command("simulate_randomization", *map(str, arguments), stdout=output)
    return output.getvalue()


def test_the_rule_keeps_balance_that_simple_randomization_loses(rule):
    cohort = command.read_cohort(COHORT, rule)
    balanced = Figures(rule, cohort)
    simple = Figures(rule, cohort)
    for run in simulate(rule, cohort, runs=40, seed=1):
        balanced.add(run.balanced)
        simple.add(run.simple)
    assert balanced.imbalanced_on_any() == 0 < simple.imbalanced_on_any()
    assert balanced.largest_gap() < 3 < simple.largest_gap()
    assert balanced.control_share_mean() == pytest.approx(0.2, abs=0.01)
    assert simple.best_guess() < balanced.best_guess() < 0.27
    assert 0 < balanced.free_of_votes() < 1


def test_the_figures_of_two_small_trials_match_a_hand_count(rule):
    rule = replace(rule, quotas=(1, 1), control_share=0.5)
    cohort = [Candidate("A", {"age": age, "gcs": 5}) for age in (20, 60, 21, 61, 22, 62)]
    figures = Figures(rule, cohort)
    figures.add(SimulatedTrial([1, 2, 1, 2, 1, 2], free_of_votes=1, best_guess=0.5))
    figures.add(SimulatedTrial([1, 2, 1, 1, 1, 1], free_of_votes=0.5, best_guess=0.7))
    assert [figures.imbalanced_on(name) for name in ("age", "gcs", "site")] == [0.5, 0, 0]
    assert (figures.largest_gap(), figures.control_share_mean()) == (1, 0.75)
    assert figures.control_share_sd() == pytest.approx(0.125**0.5)
    assert (figures.free_of_votes(), figures.best_guess()) == (0.75, 0.6)


def test_the_guessing_floor_counts_the_certain_last_place_of_burn_in(rule):
    rule = replace(rule, quotas=(1, 1), control_share=0.2)
    assert best_guess_floor(rule, 4, Random(1)) == pytest.approx((0.5 + 1 + 0.8 + 0.8) / 4)


def test_the_final_site_test_agrees_with_scipy(rule):
    cohort = command.read_cohort(COHORT, rule)
    arms = Random(1).choices(range(1, 9), k=200)
    counts = stats.contingency.crosstab([candidate.site for candidate in cohort], arms).count
    assert final_p_values(rule, cohort, arms)["site"] == pytest.approx(stats.chi2_contingency(counts).pvalue)


def test_the_command_writes_every_assignment_of_every_run(tmp_path):
    printed = run(COHORT, "--runs", 2, "--out", tmp_path / "arms.csv")
    header, *rows = csv.reader((tmp_path / "arms.csv").read_text().splitlines())
    assert "2 runs of 200 subjects at 14 sites" in printed
    assert header == ["run", "position", "arm"]
    assert [(int(row[0]), int(row[1])) for row in rows] == [(r, p) for r in (1, 2) for p in range(1, 201)]
    assert Counter(row[2] for row in rows[:53]) == {"1": 11, **dict.fromkeys("2345678", 6)}
    assert [row[2] for row in rows[:200]] != [row[2] for row in rows[200:]]


def test_the_seed_decides_the_assignments(cohort_file, tmp_path):
    def written(seed):
        run(cohort_file, "--runs", 5, "--seed", seed, "--out", tmp_path / "arms.csv")
        return (tmp_path / "arms.csv").read_text()

    assert written(4) == written(4) != written(5)


def test_a_cohort_that_ends_in_burn_in_has_no_control_share(cohort_file):
    [line] = [line for line in run(cohort_file, "--runs", 1).splitlines() if "burn-in, mean" in line]
    assert line.split()[-2:] == ["n/a", "n/a"]


def test_a_site_is_the_same_however_it_is_spelt(cohort_file, rule):
    clean = command.read_cohort(cohort_file, rule)
    cohort_file.write_text("Site;Age;GCS\nA;30,5;3\nB;41;8\n a ;22;5\n2;60;4\n2,00;35;6\n", "utf-16")
    assert command.read_cohort(cohort_file, rule) == clean


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("", "no subjects"),
        (",30,3", "row 2, column 'site': The cell is empty"),
        ("A,999,3", "row 2, column 'age': 999 is not possible"),
        ("A,30,3.5", "row 2, column 'gcs': '3.5' is not a whole number"),
    ],
)
def test_a_bad_cohort_is_refused_with_the_place(cohort_file, row, cause):
    cohort_file.write_text(f"site,age,gcs\n{row}\n")
    with pytest.raises(HobitError, match=cause):
        run(cohort_file)


@pytest.mark.parametrize(
    ("name", "cause"), [("", "a folder"), ("absent/arms.csv", "no folder"), ("cohort.csv", "the input")]
)
def test_a_bad_output_path_is_refused_before_the_work(cohort_file, monkeypatch, name, cause):
    monkeypatch.setattr(command, "simulate", lambda *_, **__: pytest.fail("The work began."))
    with pytest.raises(HobitError, match=cause):
        run(cohort_file, "--out", cohort_file.parent / name)


def test_an_interrupted_run_leaves_the_earlier_output_alone(cohort_file, tmp_path, monkeypatch):
    def interrupted(*arguments, **options):
        yield next(simulate(*arguments, **options))
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "simulate", interrupted)
    (tmp_path / "arms.csv").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        run(cohort_file, "--out", tmp_path / "arms.csv")
    assert (tmp_path / "arms.csv").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"arms.csv", "cohort.csv"}
