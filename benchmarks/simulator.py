"""The fast engine beside JAGS at equal Monte Carlo error, and the simulator's speed and memory.

    python benchmarks/simulator.py

It needs Debian's `jags`. JAGS cannot cut an imputation off from the dose model, so both get the same
completed data. The last column holds the fast engine to that error while it also imputes, as JAGS need not.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from scipy.special import expit

import hobit
from adaptive.design import design_of
from adaptive.engine.fast import analyze
from adaptive.engine.fast.kernel import lane_means, random_seeds
from adaptive.engine.fast.model import model_of
from adaptive.engine.fast.posterior import figures_and_errors
from adaptive.engine.inputs import BLANK, YES, Subjects
from adaptive.simulator.trials import FIRST_DRAWS
from adaptive.subject_table import parse_table_file
from hobit.trial.study import load_study

STUDY = load_study(Path(hobit.__file__).parent / "studies" / "hobit")
DESIGN = design_of(STUDY)
CASES = sorted((Path(__file__).parent.parent / "tests" / "adaptive" / "posterior").glob("*.csv"))
FIGURES = ("mean", "p_best", "p_better")
WARM_UP = 200
DRAWS = 2500
# JAGS is timed over this many fits, and its error is measured over this many batches of draws.
TIMED = 20
BATCHES = 60
# The fast engine's time and error are measured over this many analyses.
REPEATS = 500

COMMON = f"""
  theta[1] ~ dnorm({DESIGN.control_mean}, {DESIGN.control_sd**-2})
  precision ~ dgamma({DESIGN.drift_shape}, {DESIGN.drift_scale})
  for (a in 1:K) {{ logit(p[a]) <- theta[a]
    y[a] ~ dbin(p[a], n[a]) }}
"""
WALK = "for (a in 2:K) { theta[a] ~ dnorm(theta[a - 1], precision / gap[a - 1]) }"
STEPS = """for (a in 2:K) { theta[a] <- theta[a - 1] + step[a - 1]
  step[a - 1] ~ dnorm(0, precision / gap[a - 1]) }"""
# The best of these is the baseline: the model, and the modules loaded.
VARIANTS = {"plain": (WALK, ""), "glm module": (STEPS, "load glm\n")}


def run_jags(folder: Path, script: str) -> float:
    """Run a JAGS script, and return the processor seconds that it took."""
    (folder / "script").write_text(script + "exit\n")
    process = subprocess.Popen(
        ["jags", "script"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("JAGS failed.")
    return usage.ru_utime + usage.ru_stime


def completed(trial: Subjects) -> Subjects:
    """Return the subjects who have any response, each with their latest one as the final one."""
    has_response = (trial.responses != BLANK).any(axis=1)
    final_responses = []
    for responses in trial.responses[has_response]:
        answered = responses[responses != BLANK]
        final_responses.append([answered[-1] == YES])
    return Subjects(trial.arms[has_response], np.array(final_responses, dtype=int))


def jags_data(trial: Subjects) -> str:
    """Return the counts by arm as an R data file."""
    outcomes = list(zip(trial.arms, trial.responses[:, -1], strict=True))
    arms = range(1, DESIGN.arm_count + 1)
    data = {
        "K": [DESIGN.arm_count],
        "gap": np.diff(DESIGN.doses).tolist(),
        "n": [list(trial.arms).count(arm) for arm in arms],
        "y": [outcomes.count((arm, YES)) for arm in arms],
    }
    lines = []
    for name, values in data.items():
        listed = ", ".join(map(str, values))
        lines.append(f'"{name}" <- c({listed})\n')
    return "".join(lines)


def jags(trial: Subjects, walk: str, modules: str) -> tuple[float, float]:
    """Return the seconds and Monte Carlo error of one analysis, without JAGS's start-up and output."""
    fit = f'model in "m.bug"\ndata in "d.R"\ncompile\ninitialize\nupdate {WARM_UP}\nmonitor theta\n'
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "m.bug").write_text(f"model {{ {COMMON} {walk} }}")
        (folder / "d.R").write_text(jags_data(trial))
        total_seconds = run_jags(folder, modules + f"{fit}update {DRAWS}\nmodel clear\n" * TIMED)
        start_up_seconds = run_jags(folder, modules)
        run_jags(folder, f"{modules}{fit}update {DRAWS * BATCHES}\ncoda theta\n")
        theta = np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(DESIGN.arm_count, BATCHES, DRAWS)
    control = theta[0]
    active = theta[1:]
    is_best = active == active.max(axis=0)
    # One estimate of each figure from each batch. Their spread is the error of one analysis.
    estimates = np.concatenate((expit(theta), is_best, active > control)).mean(axis=2)
    error = float(np.sqrt(estimates.var(axis=1, ddof=1).mean()))
    return (total_seconds - start_up_seconds) / TIMED, error


def exact_figures(trial: Subjects) -> list[float]:
    """Return every figure of every arm that has it, from long chains."""
    arms = analyze(trial, DESIGN, final=False, seed=1, scale=4).arms
    figures = []
    for name in FIGURES:
        values = [getattr(arm, name) for arm in arms]
        figures += [value for value in values if value is not None]
    return figures


def fast(trial: Subjects, wanted_error: float) -> float:
    """Return the seconds of one analysis by the fast engine, with the fewest draws that reach the error."""
    arms = np.stack([trial.arms] * REPEATS)
    responses = np.stack([trial.responses] * REPEATS)
    rng = np.random.default_rng(1)
    model = model_of(DESIGN)
    truth = exact_figures(trial)
    for rounds in range(1, 200):
        effort = FIRST_DRAWS._replace(rounds=rounds, with_phase3=False)
        began = time.process_time()
        means = lane_means(model, effort, arms, responses, None, random_seeds(rng, REPEATS))
        summary, _ = figures_and_errors(means)
        seconds = (time.process_time() - began) / REPEATS
        estimates = np.hstack((summary.mean, summary.p_best, summary.p_better))
        error = float(np.sqrt(np.mean((estimates - truth) ** 2)))
        if error <= wanted_error:
            return seconds
    sys.exit("The fast engine did not reach that error.")


def simulate(*arguments: str) -> tuple[float, float]:
    """Run `hobit simulate`, and return its seconds and the peak megabytes of all its processes together."""
    began = time.perf_counter()
    peak = 0
    process = psutil.Popen(
        [Path(sys.executable).with_name("hobit"), "simulate", *arguments], stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            in_use = sum(member.memory_full_info().pss for member in family)
            peak = max(peak, in_use)
        time.sleep(0.2)
    return time.perf_counter() - began, peak / 1e6


def cost_at_equal_error(seconds: float, error: float) -> float:
    """Return a cost by which fits can be compared: halving the error takes four times the draws."""
    return seconds * error**2


def compare_with_jags() -> None:
    response_names = [response.name for response in STUDY.outcome.responses]
    print("| Case | JAGS, ms | Error | Fast, ms | × JAGS | × JAGS, also imputing |\n" + "|---" * 6 + "|")
    for file in CASES:
        trial = parse_table_file(file, response_names, DESIGN.arm_count)
        fits = {name: jags(completed(trial), *variant) for name, variant in VARIANTS.items()}
        best = min(fits, key=lambda name: cost_at_equal_error(*fits[name]))
        theirs, error = fits[best]
        ours = fast(completed(trial), error)
        imputing = fast(trial, error)
        print(
            f"| {file.stem} | {theirs * 1000:.0f} ({best}) | {error:.4f} | {ours * 1000:.2f} "
            f"| {theirs / ours:.0f} | {theirs / imputing:.0f} |",
            flush=True,
        )


def measure_simulator() -> None:
    start_up, one_trial_peak = simulate("--scenario", "small", "--trials", "1")
    print(f"\nOne trial: {start_up:.1f} s, {one_trial_peak:.0f} MB\n")
    print("| Run | Trials a second | Peak MB | × one trial |\n|---|---|---|---|")
    for trials, options in [
        (7000, "--workers 1"),
        (7000, ""),
        (30_000, ""),
        (5000, "--set model=emax"),
        (500, "--balance"),
    ]:
        seconds, peak = simulate("--scenario", "small", "--trials", str(trials), *options.split())
        rate = trials / (seconds - start_up)
        print(f"| {trials:,} {options} | {rate:.0f} | {peak:.0f} | {peak / one_trial_peak:.2f} |")


if __name__ == "__main__":
    compare_with_jags()
    measure_simulator()
