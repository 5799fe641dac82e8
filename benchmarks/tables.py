"""The 28 published rows beside ours; then whether the simulator's short chains change any result.

python benchmarks/tables.py
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hobit
from adaptive.engine.fast.kernel import Effort
from adaptive.simulator.definition import PUBLISHED_FIGURES, load_assumptions
from adaptive.simulator.outcomes import BLOCK
from adaptive.simulator.question import Question
from adaptive.simulator.text import COLUMNS
from adaptive.simulator.totals import add_up, beside_published, row_of, totals_of
from adaptive.simulator.trials import FIRST_DRAWS, run_block
from adaptive.simulator.workers import Workers, usable_cores

FOLDER = Path(hobit.__file__).parent / "studies" / "hobit"
TRIALS = 5000
SEED = 1
PAIRED_BLOCKS = 8
LONG_CHAINS = Effort(rounds=24, warm_up=40, draws=10)


def table_cells(row: Mapping[str, Any], published: Mapping[str, Any]) -> list[str]:
    """Return each figure with the published one in parentheses, starred if the two differ."""
    cells = []
    for name, (_, _, places) in COLUMNS.items():
        cell = f"{row[name]:.{places}f} ({published[name]:.{places}f})"
        if name in row["differs"]:
            cell += "\\*"
        cells.append(cell)
    return cells


def published_tables() -> None:
    assumptions = load_assumptions(FOLDER)
    worst = dict.fromkeys(PUBLISHED_FIGURES, 0.0)
    print("| Table | Scenario | Power | Futility | Size | Weeks | Top three doses |\n" + "|---" * 7 + "|")
    with Workers(usable_cores()) as workers:
        for question in map(Question, assumptions.tables):
            for plan in question.plans(FOLDER):
                theirs = question.published(FOLDER)[plan.table, plan.scenario]
                row = beside_published(workers.row(plan, TRIALS, SEED), theirs, assumptions.published_trials)
                cells = table_cells(row, theirs)
                print(f"| {plan.table} | {plan.scenario} | {' | '.join(cells)} |", flush=True)
                worst = {name: max(gap, abs(row[name] - theirs[name])) for name, gap in worst.items()}
    print("\nLargest differences:", ", ".join(f"{name} {gap:.3f}" for name, gap in worst.items()))


def short_against_long_chains() -> None:
    """Print the results with short and with long chains, for the same virtual subjects."""
    print(f"\n{PAIRED_BLOCKS * BLOCK:,} trials each\n")
    print("| Scenario | Chains | Power | Futility | Size |\n|---|---|---|---|---|")
    for scenario in ("none", "small"):
        [plan] = Question(scenario=scenario).plans(FOLDER)
        for name, effort in (("short", FIRST_DRAWS), ("long", LONG_CHAINS)):
            blocks = (
                totals_of(plan, run_block(plan, SEED, block, BLOCK, effort)) for block in range(PAIRED_BLOCKS)
            )
            row = row_of(plan, add_up(blocks))
            errors = row["standard_errors"]
            cells = [f"{row[figure]:.3f} ± {errors[figure]:.3f}" for figure in PUBLISHED_FIGURES[:3]]
            print(f"| {scenario} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    published_tables()
    short_against_long_chains()
