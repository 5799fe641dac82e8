"""Randomizes and saves until it is killed, and prints each write once it has been acknowledged."""

import os
from itertools import count

import django


def main():
    os.environ["DJANGO_SETTINGS_MODULE"] = "hobit.settings"
    django.setup()
    from hobit.accounts.models import User
    from hobit.audit.sealing import seal_outstanding
    from hobit.startup.commands import open_trial
    from randomization.actions.reconciling import reopen_after_restore
    from tests.helpers import enrol, save

    with open_trial():
        reopen_after_restore(reason="Nothing was lost", by=User.objects.get(username="statistician"))
        coordinator = User.objects.get(username="coordinator")
        for number in count():
            assignment = enrol(coordinator)
            print("draw", assignment.subject_id, assignment.arm, flush=True)
            typed = {"education_years": str(number % 20)}
            save(assignment.subject, "baseline", "demographics", typed, coordinator, submit=False)
            print("save", assignment.subject_id, number % 20, flush=True)
            seal_outstanding()


if __name__ == "__main__":
    main()
