"""A subject's protocol deviations: those that the site reported, and those that the data shows."""

from collections.abc import Iterator

from crfs.casebook import Casebook
from monitoring.rules.definition import current_monitoring
from monitoring.rules.deviations.enrolment import enrolment_deviations
from monitoring.rules.deviations.found import Found
from monitoring.rules.deviations.reported import reported_deviations
from monitoring.rules.deviations.sessions import session_deviations
from monitoring.rules.deviations.visits import visit_deviations


def deviations_of(casebook: Casebook) -> Iterator[Found]:
    rules = current_monitoring().deviations
    yield from reported_deviations(casebook, rules.reported)
    yield from enrolment_deviations(casebook)
    yield from session_deviations(casebook, rules)
    yield from visit_deviations(casebook, rules.visits)
