"""Measures the allocation rule for docs/figures.md: python benchmarks/balance.py [--write-cohort]"""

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
SUBJECTS, SITES, RUNS = 200, 14, 1000
GCS_SHARES = {3: 0.28, 4: 0.12, 5: 0.12, 6: 0.22, 7: 0.17, 8: 0.09}


def synthetic_cohort(random: Random) -> list[Candidate]:
    """Mostly young adults. Sites open one by one, and the first recruits four times as fast as the last."""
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
        writer.writerows([each.site, *each.covariates.values()] for each in synthetic_cohort(Random(1)))


@cache
def likelihood_ordered_p(count: int, trials: int, part: int, whole: int) -> float:
    """The other common two-sided exact binomial test, which fires more often."""
    return float(binomtest(count, trials, part / whole).pvalue)


def measure(label: str, rule: Rule) -> None:
    """A new cohort for every trial, so that the figures do not hang on the one in cohort.csv."""
    cohorts, draws, trials = Random(1), Random(2), []
    started = time.process_time()
    for _ in range(RUNS):
        cohort = synthetic_cohort(cohorts)
        trials.append(Figures(rule, cohort))
        trials[-1].add(balanced_trial(rule, cohort, draws))
    seconds = time.process_time() - started
    shares = {
        **{name: fmean(each.imbalanced_on(name) for each in trials) for name in (*rule.covariates, SITE)},
        "free of votes": fmean(each.free_of_votes() for each in trials),
        "best guess": fmean(each.best_guess() for each in trials),
    }
    shown = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
    print(f"{label}: {shown}, gap {fmean(each.largest_gap() for each in trials):.2f}, {seconds:.1f} s of CPU")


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
