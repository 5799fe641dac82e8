"""Verifies the trail, and keeps the outcome for the health page."""

import logging
from collections.abc import Callable

from django.db import DatabaseError, DataError, IntegrityError, InternalError, ProgrammingError

from hobit.audit.actions import System
from hobit.audit.verification import Verdict, verify
from hobit.errors import HobitError
from operations.health.actions import record_audit_check, tell_of_failed_check

logger = logging.getLogger(__name__)


def check_trail(*, nightly: bool, by: System, progress: Callable[[str], None] = lambda text: None) -> Verdict:
    """A trail that cannot be checked has failed too. A database that is away has not."""
    try:
        verdict = verify(progress)
    except HobitError:
        _keep(intact=False, nightly=nightly, by=by)
        raise
    except (DataError, IntegrityError, InternalError, ProgrammingError) as error:
        _keep(intact=False, nightly=nightly, by=by)
        # The lines after the first can quote a row.
        raise HobitError(f"The audit trail cannot be checked: {str(error).splitlines()[0]}") from None
    _keep(intact=not verdict.problems, nightly=nightly, by=by)
    return verdict


def _keep(*, intact: bool, nightly: bool, by: System) -> None:
    try:
        check = record_audit_check(intact=intact, nightly=nightly, by=by)
        if not intact:
            tell_of_failed_check(check=check, by=by)
    except DatabaseError:
        logger.exception("The outcome of the audit check could not be stored or mailed")
