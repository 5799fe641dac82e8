"""Adverse events in the last few days of the demo, each of which waits at one stage of its review."""

from datetime import datetime, timedelta
from typing import NamedTuple

from adverse_events.models import Filing, Stage
from demo.answers import Answers, yes_no
from demo.answers.events import for_the_report

SPECIAL_INTEREST = {
    "Seizure": "seizure",
    "Pneumonia": "pneumonia",
    "Pneumothorax": "pneumothorax",
    "Acute respiratory distress syndrome": "ards",
}


class LateEvent(NamedTuple):
    """An adverse event that was reported `hours_ago`, and whose review has stopped at `waits_at`."""

    waits_at: Stage | Filing
    hours_ago: int
    term: str
    relation: str
    is_expected: bool
    narrative: str

    def answers(self, reported_at: datetime) -> Answers:
        is_serious = self.waits_at != Stage.CODING
        answers: Answers = {
            "ae_term": self.term,
            "ae_onset_at": (reported_at - timedelta(hours=30)).isoformat(),
            "ae_aware_at": (reported_at - timedelta(hours=7)).isoformat(),
            "ae_seriousness": ["hospitalization" if is_serious else "none"],
            "ae_grade": "3" if is_serious else "2",
            "ae_relation": self.relation,
            "ae_expected": yes_no(self.is_expected) if is_serious else "",
            "ae_action": "na",
            "ae_outcome": "ongoing",
            "ae_narrative": self.narrative,
        }
        # The newest report is left incomplete, so that its site has that task.
        if self.waits_at != Stage.MEDICAL_REVIEW:
            answers |= {
                "ae_special_interest": SPECIAL_INTEREST.get(self.term, "none"),
                "ae_treatment": ["support"],
            }
        if isinstance(self.waits_at, Filing):
            answers |= for_the_report(had_dives=True)
        return answers


def late_death(died_at: datetime) -> Answers:
    """Return the report of a death after discharge."""
    event = LateEvent(
        Stage.CLOSED, 0, "Pneumonia", "unrelated", True, "Died in a nursing facility after aspirating."
    )
    return event.answers(died_at + timedelta(hours=7)) | {
        "ae_seriousness": ["death"],
        "ae_death_date": str(died_at.date()),
        "ae_grade": "5",
        "ae_outcome": "fatal",
    }


LATE_EVENTS = (
    LateEvent(Stage.DRAFT, 3, "Seizure", "unlikely", True,
              "Admitted from rehabilitation after a generalized seizure of three minutes."),
    LateEvent(Stage.QUERIED, 20, "Sepsis", "unrelated", True, "Readmitted with fever and hypotension."),
    LateEvent(Stage.MEDICAL_REVIEW, 5, "Pneumonia", "unlikely", True,
              "Readmitted with a right lower lobe infiltrate. The last dive was weeks earlier."),
    LateEvent(Stage.SAFETY_REVIEW, 30, "Pulmonary embolism", "unrelated", True,
              "Sudden breathlessness. CT showed a segmental embolus, and anticoagulation was started."),
    LateEvent(Stage.ARBITRATION, 60, "Seizure", "possible", True,
              "Two focal seizures in one day, with no new lesion on CT. Levetiracetam was restarted."),
    LateEvent(Stage.EXECUTIVE, 70, "Pneumothorax", "possible", True,
              "Chest pain led to a film, which showed an apical pneumothorax beside a bleb. It was drained."),
    LateEvent(Stage.NOTICE, 100, "Acute respiratory distress syndrome", "possible", True,
              "Gas exchange worsened over two days, with opacities in both lungs and no organism found."),
    LateEvent(Stage.IRB, 150, "Pneumothorax", "probable", True,
              "A pneumothorax recurred on the side of an earlier one, and needed a chest tube."),
    LateEvent(Stage.FOLLOW_UP, 120, "Deep vein thrombosis", "unrelated", True,
              "Readmitted with a swollen right thigh. Ultrasound showed a femoral clot."),
    LateEvent(Filing.EXPOSURE, 50, "Hearing loss", "possible", False,
              "Profound loss of hearing on the left, with no fracture there. Admitted for exploration."),
    LateEvent(Filing.TO_FILE, 170, "Hearing loss", "possible", False,
              "Loss of hearing in both ears with vertigo, found once the subject could be tested."),
    LateEvent(Stage.CODING, 9, "Urinary tract infection", "unrelated", True, "Treated by mouth."),
    LateEvent(Stage.WITHDRAWN, 90, "Deep vein thrombosis", "unrelated", True, "A swollen left calf."),
)  # fmt: skip
