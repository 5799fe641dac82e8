"""The tables of the safety review and of the required reports."""

from adverse_events.models.cases import DECISIONS, Case, CaseStep, Filing, Notice, Prompt, Stage
from adverse_events.models.clocks import Clock
from adverse_events.models.reports import (
    REPORTED_BY_SITES,
    REVEALING,
    Matter,
    Notification,
    Party,
    RequiredReport,
    Trigger,
)

__all__ = [
    "DECISIONS",
    "REPORTED_BY_SITES",
    "REVEALING",
    "Case",
    "CaseStep",
    "Clock",
    "Filing",
    "Matter",
    "Notice",
    "Notification",
    "Party",
    "Prompt",
    "RequiredReport",
    "Stage",
    "Trigger",
]
