"""Simulates the rest of the trial from an interim's frozen data. Only a worker imports this."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from adaptive.engine.inputs import Design
from adaptive.simulator.outcomes import block_sizes
from adaptive.simulator.plan import Plan
from adaptive.simulator.totals import add_up, row_of, totals_of
from adaptive.simulator.trials import run_block

# No chance then has a standard error above 1.6 percentage points.
TRIALS = 1000
FIGURES = ("early_success", "final_success", "no_success", "futility", "power", "mean_size")


def forecast(plan: Plan, design: Design, shares: Sequence[float], seed: int) -> dict[str, Any]:
    """Return each figure and its standard error, if the trial goes on from the interim with these shares."""
    assert plan.start is not None
    plan = replace(plan, design=design, start=replace(plan.start, shares=tuple(shares)))
    blocks = []
    for block, size in enumerate(block_sizes(TRIALS)):
        blocks.append(totals_of(plan, run_block(plan, seed, block, size)))
    row = row_of(plan, add_up(blocks))
    return {
        "trials": row["trials"],
        "accrual_per_week": plan.accrual_per_week,
        "estimates": {name: row[name] for name in FIGURES},
        "errors": {name: row["standard_errors"][name] for name in FIGURES},
    }
