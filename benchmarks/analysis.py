"""Accuracy, time and memory of `hobit analyze` on the reference cases.

    python -m benchmarks.analysis [--seeds N]

Each case is run once as a command, for its time and memory, and N more times in this process. The
baseline is a fresh Python that only imports PyMC and nutpie, which no use of them can beat.
"""

import argparse
import json
import os
import sys
import time
from typing import Any

from adaptive.design import design_of
from adaptive.engine.pymc_engine import analyze
from adaptive.engine.pymc_engine.model import compiled_model, prior_of
from adaptive.subject_table import parse_table_file
from benchmarks.processes import ROOT, run_python
from hobit.trial.study import load_study

FIGURES = ("mean", "sd", "p_best", "p_better", "p_phase3", "allocation")
TOLERANCE = 0.015


def worst_error(result: dict[str, Any], reference: dict[str, Any]) -> float:
    """Return the largest difference from the reference, over every figure of every arm."""
    errors = []
    for arm, expected in zip(result["arms"], reference["arms"], strict=True):
        errors += [abs(arm[figure] - expected[figure]) for figure in FIGURES if expected[figure] is not None]
    return float(max(errors))


def has_same_conclusion(result: dict[str, Any], reference: dict[str, Any]) -> bool:
    return result["best_arm"] == reference["best_arm"] and result["decision"] == reference["decision"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5, choices=range(1, 1001), metavar="N")
    seeds = range(1, parser.parse_args().seeds + 1)
    study = load_study(ROOT / "hobit/studies/hobit")
    design = design_of(study)
    response_names = [response.name for response in study.outcome.responses]
    # Compiled now, so that the times "once loaded" leave compiling out.
    compiled_model(prior_of(design))

    _, baseline, _ = run_python("-W", "ignore", "-c", "import pymc, nutpie")
    print(f"Baseline {baseline:.1f} s; {os.cpu_count()} cores; load {os.getloadavg()[0]:.1f}\n")
    print("| Case | Worst error | Right and passed | Command, s | × baseline | Peak MB | Once loaded, s |")
    print("|---|---|---|---|---|---|---|")
    all_met = True
    for path in sorted((ROOT / "tests/adaptive/posterior").glob("*.csv")):
        reference = json.loads(path.with_suffix(".json").read_text())
        final = reference["decision"] in ("success", "no_success")
        options = ["--json", "--seed", "0"]
        if final:
            options.append("--final")
        output, seconds, peak = run_python(str(ROOT / "manage.py"), "analyze", str(path), *options)

        subjects = parse_table_file(path, response_names, design.arm_count)
        start = time.perf_counter()
        analyses = [analyze(subjects, design, final=final, seed=seed) for seed in seeds]
        seconds_once_loaded = (time.perf_counter() - start) / len(seeds)

        results = [json.loads(output), *(analysis.as_json() for analysis in analyses)]
        error = max(worst_error(result, reference) for result in results)
        right = sum(has_same_conclusion(result, reference) for result in results)
        # The command's run counts as passed, because it would have exited with an error otherwise.
        passed = 1 + sum(not analysis.diagnostics.failures(design) for analysis in analyses)
        if not (error <= TOLERANCE and right == passed == len(results)):
            all_met = False
        print(
            f"| {path.stem} | {error:.4f} | {right} and {passed} of {len(results)} | {seconds:.1f} "
            f"| {seconds / baseline:.1f} | {peak:.0f} | {seconds_once_loaded:.1f} |",
            flush=True,
        )
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
