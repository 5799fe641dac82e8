"""Measures the allocation rule for docs/sponsor/figures.md: python benchmarks/balance.py [--write-cohort]"""

import argparse
import csv
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random
from statistics import fmean
from unittest.mock import patch

from scipy.stats import binomtest

from hobit.trial.study import load_study
from randomization.balance import SITE, Candidate, Rule
from randomization.simulation import Figures, balanced_trial

STUDY = Path(__file__).parents[1] / "hobit" / "studies" / "hobit"
COHORT = Path(__file__).with_name("cohort.csv")
SUBJECTS = 200
SITES = 14
RUNS = 1000
GCS_SHARES = {3: 0.28, 4: 0.12, 5: 0.12, 6: 0.22, 7: 0.17, 8: 0.09}


def synthetic_cohort(random: Random) -> list[Candidate]:
    """Return one trial's patients, who are mostly young adults.

    Sites open one by one, and the first recruits four times as fast as the last.
    """
    rates = [4 ** (-site / (SITES - 1)) for site in range(SITES)]
    cohort = []
    for position in range(SUBJECTS):
        opened = min(SITES, 3 + position // 5)
        [site] = random.choices(range(1, opened + 1), rates[:opened])
        [gcs] = random.choices(list(GCS_SHARES), list(GCS_SHARES.values()))
        age = 16 + int(50 * random.betavariate(1.1, 1.7))
        cohort.append(Candidate(f"Site {site:02}", {"age": age, "gcs": gcs}))
    return cohort


def write_cohort() -> None:
    with COHORT.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([SITE, "age", "gcs"])
        for candidate in synthetic_cohort(Random(1)):
            writer.writerow([candidate.site, *candidate.covariates.values()])


@cache
def likelihood_ordered_p(count: int, trials: int, part: int, whole: int) -> float:
    """Return the p-value of the other common two-sided exact binomial test, which fires more often."""
    return float(binomtest(count, trials, part / whole).pvalue)


def measure(label: str, rule: Rule) -> None:
    """Print the rule's figures. Every trial has a new cohort, so they do not depend on cohort.csv."""
    cohort_random = Random(1)
    draw_random = Random(2)
    trials = []
    started = time.process_time()
    for _ in range(RUNS):
        cohort = synthetic_cohort(cohort_random)
        figures = Figures(rule, cohort)
        figures.add(balanced_trial(rule, cohort, draw_random))
        trials.append(figures)
    seconds = time.process_time() - started

    shares = {}
    for name in (*rule.covariates, SITE):
        shares[name] = fmean(trial.imbalanced_on(name) for trial in trials)
    shares["free of votes"] = fmean(trial.free_of_votes() for trial in trials)
    shares["best guess"] = fmean(trial.best_guess() for trial in trials)
    shown = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
    gap = fmean(trial.largest_gap() for trial in trials)
    print(f"{label}: {shown}, gap {gap:.2f}, {seconds:.1f} s of CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write-cohort", action="store_true", help=f"write {COHORT.name} again and stop")
    if parser.parse_args().write_cohort:
        write_cohort()
        return
    rule = Rule.of(load_study(STUDY))
    measure("The rule", rule)
    measure("Without site votes", replace(rule, balance_sites=False))
    measure("Without any votes", replace(rule, votes_from_subject=SUBJECTS + 1))
    with patch("randomization.balance.votes.binomial_p", likelihood_ordered_p):
        measure("Site test as in R's binom.test", rule)


if __name__ == "__main__":
    main()
