"""Randomizes and saves until it is killed, and prints each write once it has been acknowledged."""

import os
import traceback
from contextlib import contextmanager
from itertools import count

import django


@contextmanager
def dying_at_any_error():
    """As in a crash. Leaving the trial in good order would stop the archiver, which says so."""
    try:
        yield
    except Exception:
        traceback.print_exc()
        os._exit(1)


def main():
    os.environ["DJANGO_SETTINGS_MODULE"] = "hobit.settings"
    django.setup()
    from hobit.accounts.models import User
    from hobit.audit.sealing import seal_outstanding
    from hobit.startup.commands import open_trial
    from randomization.actions.reconciling import reopen_after_restore
    from tests.helpers import enroll, save

    with open_trial(), dying_at_any_error():
        reopen_after_restore(reason="Nothing was lost", by=User.objects.get(username="statistician"))
        coordinator = User.objects.get(username="coordinator")
        for number in count():
            assignment = enroll(coordinator)
            print("draw", assignment.subject_id, assignment.arm, flush=True)
            typed = {"education_years": str(number % 20)}
            save(assignment.subject, "baseline", "demographics", typed, coordinator, submit=False)
            print("save", assignment.subject_id, number % 20, flush=True)
            seal_outstanding()


if __name__ == "__main__":
    main()
