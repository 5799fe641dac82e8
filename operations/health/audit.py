"""Verifies the audit trail, and records the outcome for the health page."""

import logging
from collections.abc import Callable

from django.db import DatabaseError, DataError, IntegrityError, InternalError, ProgrammingError

from hobit.audit.actions import System
from hobit.audit.verification import VerificationResult, verify
from hobit.errors import HobitError
from operations.health.actions import email_failed_check, record_audit_check

logger = logging.getLogger(__name__)


def check_trail(
    *, nightly: bool, by: System, progress: Callable[[str], None] = lambda text: None
) -> VerificationResult:
    """Verify the audit trail, record the outcome and return it.

    A trail that cannot be checked is recorded as failed. Nothing is recorded if the database is down.
    """
    try:
        verdict = verify(progress)
    except HobitError:
        _record_outcome(intact=False, nightly=nightly, by=by)
        raise
    except (DataError, IntegrityError, InternalError, ProgrammingError) as error:
        _record_outcome(intact=False, nightly=nightly, by=by)
        # The lines after the first can quote a row.
        raise HobitError(f"The audit trail cannot be checked: {str(error).splitlines()[0]}") from None
    _record_outcome(intact=not verdict.problems, nightly=nightly, by=by)
    return verdict


def _record_outcome(*, intact: bool, nightly: bool, by: System) -> None:
    try:
        check = record_audit_check(intact=intact, nightly=nightly, by=by)
        if not intact:
            email_failed_check(check=check, by=by)
    except DatabaseError:
        logger.exception("The outcome of the audit check could not be stored or mailed")
