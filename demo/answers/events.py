"""The forms for adverse events and protocol deviations during the hospital stay."""

from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from demo.answers import Answers, pick, yes_no
from demo.answers.case import Case

LAST_COLLECTION_DAY = 9


class Event(NamedTuple):
    """A kind of adverse event. `share` is the chance of having it, and the rest are its form's answers."""

    term: str
    share: float
    grade: int
    seriousness: str
    interest: str
    treatment: str
    narrative: str


EVENTS = (
    Event("Ventilator-associated pneumonia", 0.25, 3, "hospitalization", "pneumonia", "medication",
          "Fever, purulent secretions and a new infiltrate. Antibiotics were started after lavage."),
    Event("Hypotension", 0.12, 2, "none", "hypotension", "support",
          "MAP fell to the low 60s after a sedative bolus, and recovered with fluid."),
    Event("Seizure", 0.06, 2, "none", "seizure", "medication", "A focal seizure stopped with lorazepam."),
    Event("Pneumothorax", 0.04, 3, "important", "pneumothorax", "procedure",
          "Airway pressures rose and a film showed a pneumothorax. A chest tube was placed."),
    Event("Acute respiratory distress syndrome", 0.04, 4, "life_threatening", "ards", "support",
          "Opacities in both lungs with worsening gas exchange. Ventilated with low tidal volumes."),
    Event("Deep vein thrombosis", 0.07, 2, "none", "none", "medication", "Found in the calf on ultrasound."),
    Event("Urinary tract infection", 0.08, 2, "none", "none", "medication", "Catheter changed; antibiotics."),
)  # fmt: skip
EAR = Event(
    "Middle ear barotrauma", 0.06, 1, "none", "none", "none", "Blood behind the eardrum after a dive."
)

# The sites think it unrelated, so only a comparison of the arms shows it.
PLANTED = Event(
    "Pulmonary dysfunction", 1, 3, "hospitalization", "pulmonary", "support",
    "Gas exchange worsened over a day, and the ventilator's settings had to be raised.",
)  # fmt: skip


def adverse_events(random: Random, case: Case) -> Iterator[tuple[float, Answers]]:
    """Yield each of the subject's adverse events, with the day on which it is reported."""
    possible_events = list(EVENTS)
    if case.dives:
        possible_events.append(EAR)
    if case.is_harmed:
        possible_events.append(PLANTED)
    for event in possible_events:
        if random.random() < event.share:
            latest_day = 4 if event is EAR else LAST_COLLECTION_DAY
            onset = random.uniform(0.4, min(case.last_day, latest_day) - 0.3)
            yield onset + 0.3, adverse_event(random, case, event, onset)
    if case.dies_in_hospital:
        yield case.last_day + 0.1, fatal_event(case)


def adverse_event(random: Random, case: Case, event: Event, onset: float) -> Answers:
    """Return the event as it is first reported, while it is still going on."""
    in_treatment = case.dives and onset < 5
    is_related = in_treatment and event.interest in ("pneumothorax", "seizure", "ards")
    relation = "possible" if is_related else pick(random, unrelated=70, unlikely=30)
    answers: Answers = {
        "ae_term": event.term,
        "ae_onset_at": case.at(onset),
        "ae_aware_at": case.at(onset + random.uniform(0.01, 0.25)),
        "ae_seriousness": [event.seriousness],
        "ae_grade": str(event.grade),
        "ae_special_interest": event.interest,
        "ae_relation": "probable" if event is EAR else relation,
        "ae_action": "none" if onset < 5 else "na",
        "ae_treatment": [event.treatment],
        "ae_outcome": "ongoing",
        "ae_narrative": event.narrative,
    }
    if event.seriousness == "none":
        return answers
    required_intervention = event.treatment == "procedure"
    answers["ae_expected"] = yes_no(True)
    return answers | for_the_report(had_dives=bool(case.dives), required_intervention=required_intervention)


def for_the_report(*, had_dives: bool, required_intervention: bool = False) -> Answers:
    """Return what the individual safety report needs of a serious event. Each site has one chamber."""
    return {
        "ae_intervention": yes_no(required_intervention),
        "ae_product_problem": yes_no(False),
        "ae_device_operator": "professional" if had_dives else "not_used",
        "ae_device_available": yes_no(True) if had_dives else "",
        "ae_reported_to_fda": yes_no(False),
    }


def resolution(case: Case, day: int) -> Answers:
    """Return what is changed on an event's form once it has resolved."""
    return {"ae_outcome": "resolved", "ae_resolved_on": case.on(day)}


def fatal_event(case: Case) -> Answers:
    is_early = case.last_day < 14
    return {
        "ae_term": "Refractory intracranial hypertension" if is_early else "Sepsis",
        "ae_onset_at": case.at(case.last_day - 0.4),
        "ae_aware_at": case.at(case.last_day - 0.2),
        "ae_seriousness": ["death"],
        "ae_death_date": case.on(case.last_day),
        "ae_grade": "5",
        "ae_special_interest": "none",
        "ae_relation": "unrelated",
        "ae_expected": yes_no(True),
        "ae_action": "stopped" if case.last_day < 5 else "na",
        "ae_treatment": ["medication", "support"],
        "ae_outcome": "fatal",
        "ae_narrative": "The subject worsened despite full treatment, and died in the unit.",
        **for_the_report(had_dives=bool(case.dives)),
    }


def deviation(random: Random, case: Case) -> Answers:
    kind = pick(random, assessment=55, consent=30, delegation=15)
    return {
        "deviation_kind": kind,
        "deviation_date": case.on(0),
        "deviation_found_on": case.on(1),
        "deviation_cause": pick(random, oversight=65, staff=35),
        "deviation_effects": ["rights" if kind == "consent" else "data"],
        "deviation_actions": ["training"],
        "deviation_irb": "pending" if kind == "consent" else "not_needed",
    }


def treatment_deviation(case: Case) -> Answers:
    return {
        "treatment_deviation_kind": "guideline",
        "treatment_deviation_date": case.on(1),
        "treatment_deviation_found_on": case.on(1),
        "treatment_deviation_cause": "oversight",
        "treatment_deviation_description": "The ventilator was not adjusted for 3 h after a low PaCO₂.",
        "treatment_deviation_effects": ["safety"],
        "treatment_deviation_actions": ["corrected", "training"],
        "treatment_deviation_irb": "not_needed",
    }
