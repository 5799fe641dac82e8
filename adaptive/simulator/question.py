"""Turns what a statistician asks for, on the command line or in the browser, into plans."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adaptive.design import require_design
from adaptive.simulator.changes import apply_changes
from adaptive.simulator.definition import (
    SIMULATION_FILE,
    SLIDING_SCORE,
    TWO_ARM,
    load_assumptions,
    load_published,
)
from adaptive.simulator.plan import Plan, Score, plan_of
from hobit.errors import HobitError, Refused
from hobit.tables.errors import shorten
from hobit.trial.study import load_study
from hobit.trial.study.files import InvalidStudy, Mistake
from hobit.trial.study.schema import Study

if TYPE_CHECKING:
    from crfs.definitions.folder import StudyFolder

CUSTOM = "custom"


@dataclass(frozen=True)
class Question:
    """A request to simulate. With neither a scenario nor rates, it is about every scenario."""

    table: str = ""
    scenario: str = ""
    rates: Sequence[float] = ()
    changes: Mapping[str, Any] = field(default_factory=dict)
    balance: bool = False
    by_score: bool = False
    # These arms are closed from the first subject on.
    closed_arms: Sequence[int] = ()

    def plans(self, folder: Path, study: Study | None = None) -> list[Plan]:
        """Return a plan for each scenario asked about, with the table's changes and then the user's."""
        study = study or load_study(folder)
        assumptions = load_assumptions(folder)
        require_design(study, "The simulator")
        sliding_score_changes = assumptions.sliding_score.changes
        tables = {**assumptions.tables, SLIDING_SCORE: sliding_score_changes, TWO_ARM: sliding_score_changes}
        table = _choose("table", self.table or next(iter(tables)), tables)
        scenarios: Mapping[str, Sequence[float]] = assumptions.scenarios
        if self.rates and self.scenario:
            raise Refused("Choose a scenario or give your own rates, but not both.")
        if self.rates:
            scenarios = {CUSTOM: self.rates}
        elif not scenarios:
            raise Refused(f"The study has no scenarios in {SIMULATION_FILE}. Give the rates.")
        elif self.scenario:
            name = _choose("scenario", self.scenario, scenarios)
            scenarios = {name: scenarios[name]}
        study, assumptions = apply_changes(study, assumptions, {**tables[table], **self.changes})
        score = Score.of(study, assumptions) if self.by_score else None
        plans = []
        for name, rates in scenarios.items():
            plan = plan_of(study, assumptions, table, name, rates, self.closed_arms)
            plans.append(replace(plan, balance=self.balance, score=score))
        return plans

    def published(self, folder: Path) -> dict[tuple[str, str], dict[str, float]]:
        """Return the published figures, or none if the design was changed and they do not apply."""
        if self.changes or self.by_score or self.closed_arms:
            return {}
        return load_published(folder, load_assumptions(folder))


def _choose(kind: str, typed: str, known: Mapping[str, object]) -> str:
    name = typed.strip().lower().replace("-", "_")
    if name not in known:
        raise Refused(f"There is no {kind} named '{shorten(typed)}'. Choose from: {', '.join(known)}.")
    return name


def study_mistakes(folder: "StudyFolder") -> Iterator[Mistake]:
    """Yield the mistakes in a study folder's simulation.toml, found by planning each of its tables."""
    try:
        assumptions = load_assumptions(folder.path)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    if not (folder.path / SIMULATION_FILE).exists():
        return
    if folder.study.design is None:
        yield Mistake(SIMULATION_FILE, "", "needs [design] in study.toml; without one, delete this file")
        return
    arm_count = len(folder.study.arms)
    for name, rates in assumptions.scenarios.items():
        if len(rates) != arm_count:
            yield Mistake(
                SIMULATION_FILE, f"scenarios.{name}", f"needs one rate for each of the {arm_count} arms"
            )
    for table in (*assumptions.tables, SLIDING_SCORE):
        try:
            Question(table, rates=[0.5] * arm_count).plans(folder.path, folder.study)
        except Refused as refusal:
            key = table if table == SLIDING_SCORE else f"tables.{table}"
            yield Mistake(SIMULATION_FILE, key, str(refusal))
    try:
        load_published(folder.path, assumptions)
    except HobitError as error:
        yield Mistake(SIMULATION_FILE, "published", str(error))
