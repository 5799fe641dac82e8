"""The individual safety report, which holds the items of 21 CFR 803.52 for one event or device problem."""

from reports.safety_report.device_problem import (
    DeviceProblemFacts,
    facts_of,
    missing_problem_items,
    render_device_problem_report,
)
from reports.safety_report.event import missing_items, render_safety_report

__all__ = [
    "DeviceProblemFacts",
    "facts_of",
    "missing_items",
    "missing_problem_items",
    "render_device_problem_report",
    "render_safety_report",
]
