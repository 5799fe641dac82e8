"""A subject's protocol deviations: those that the site reported, and those that the data shows."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook
from monitoring.rules.definition import current_monitoring
from monitoring.rules.deviations.care import care_deviations
from monitoring.rules.deviations.consent import consent_deviations
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.deviations.enrollment import central_read_deviations, enrollment_deviations
from monitoring.rules.deviations.reported import reported_deviations
from monitoring.rules.deviations.sessions import session_deviations
from monitoring.rules.deviations.site_file import interview_deviations, irb_withdrawal_deviations
from monitoring.rules.deviations.visits import visit_deviations


def deviations_of(casebook: Casebook) -> Iterator[DetectedDeviation]:
    """Yield every deviation that the subject's data shows now. Nothing is stored."""
    monitoring = current_monitoring()
    rules = monitoring.deviations
    yield from reported_deviations(casebook, rules.reported)
    yield from enrollment_deviations(casebook)
    yield from irb_withdrawal_deviations(casebook)
    yield from interview_deviations(casebook)
    yield from central_read_deviations(casebook, monitoring.comparisons)
    yield from consent_deviations(casebook, rules.consents)
    yield from care_deviations(casebook, monitoring)
    yield from session_deviations(casebook, rules)
    yield from visit_deviations(casebook, rules.visits)
