"""Edits, DCRs, verification, signatures and locks in any order, against a plain model of what should hold."""

from uuid import uuid4

from django.db import transaction
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from crfs.actions import set_removed
from crfs.actions.attestations import sign, verify_record
from crfs.actions.dcrs import move_dcrs, raise_dcr
from crfs.actions.locks import lock_data, lock_trial, unlock
from crfs.casebooks.casebook import Casebook
from crfs.models import Dcr, Lock, Record
from crfs.selectors.cleaning import CleaningState
from hobit.audit.rebuilding import differences
from hobit.errors import Refused
from tests.helpers import PASSWORD, enroll, save

which = st.integers(0, 1)
entries = st.fixed_dictionaries(
    {"count": st.sampled_from(["", "1", "2"]), "boxes": st.sampled_from([[], ["a"], ["a", "b"]])},
    optional={"sugar": st.just("7"), "smokes": st.just("?unknown"), "doses.a": st.sampled_from("01")},
)


def test_no_order_of_events_breaks_a_lock_revives_a_signature_or_escapes_the_trail(sample, user):
    coordinator, monitor, manager, investigator = map(
        user, ("coordinator", "monitor", "data_manager", "investigator")
    )
    subjects = [enroll(coordinator).subject for _ in range(2)]
    for enrolled in subjects:
        save(enrolled, "extra", "sample", {"count": "1"}, coordinator)
    seen = set()

    class Cleaning(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.savepoint = transaction.savepoint()
            self.signed = set()
            self.verified = set()
            self.locks = {}

        def record(self, index):
            return Record.objects.get(subject=subjects[index], form="sample")

        def attempt(self, index, act, also_refused=False):
            """True if it was done. It must be refused exactly when the model says so."""
            is_locked = bool(self.locks.keys() & {"trial", ("subject", index), ("form", index)})
            before = self.record(index)
            try:
                act(self.record(index))
            except Refused:
                assert is_locked or also_refused
                assert self.record(index).content_hash == before.content_hash
                seen.add("refused under a lock" if is_locked else "refused")
                return False
            assert not (is_locked or also_refused)
            self.notice_change(index, before)
            return True

        def notice_change(self, index, before):
            after = self.record(index)
            if (after.values, after.removed_at) != (before.values, before.removed_at):
                seen.update(["voided"] * (index in self.signed))
                self.signed.discard(index)
                self.verified.discard(index)

        @rule(index=which, typed=entries)
        def edit(self, index, typed):
            typed = typed | {"sugar:unit": "mmol/L", "doses.a.drug": "Drug"}
            is_removed = bool(self.record(index).removed_at)
            self.attempt(
                index,
                lambda record: save(record.subject, "extra", "sample", typed, coordinator, reason="Why"),
                is_removed,
            )

        @rule(index=which, removed=st.booleans())
        def remove_or_restore(self, index, removed):
            self.attempt(
                index,
                lambda record: set_removed(record=record, removed=removed, reason="Why", by=coordinator),
            )

        @rule(index=which, count=st.integers(1, 2))
        def update_from_a_shell(self, index, count):
            before = self.record(index)
            Record.objects.filter(pk=before.pk).update(values=before.values | {"count": count})
            self.notice_change(index, before)

        @rule(index=which)
        def sign_it(self, index):
            credentials = {"username": "investigator", "password": PASSWORD, "by": investigator}
            is_removed = bool(self.record(index).removed_at)
            if self.attempt(
                index,
                lambda record: sign(records=[record], as_casebook=False, signing=uuid4(), **credentials),
                is_removed,
            ):
                self.signed.add(index)

        @rule(index=which)
        def verify(self, index):
            now = self.record(index)
            is_queried = subjects[index].dcrs.filter(status__in=Dcr.ISSUED).exists()
            if self.attempt(
                index,
                lambda record: verify_record(record=record, keys=record.data_keys, by=monitor),
                bool(now.removed_at),
            ) and now.data_keys - ({"count"} if is_queried else set()):
                self.verified.add(index)

        @rule(index=which, steps=st.lists(st.sampled_from(["answer", "close"]), unique=True).map(sorted))
        def ask(self, index, steps):
            def converse(record):
                place = {"subject": record.subject, "visit": "extra", "form": "sample", "key": "count"}
                dcr = raise_dcr(text="Sure?", request_key=uuid4(), by=monitor, **place)
                for step in steps:
                    move_dcrs(
                        dcrs=[dcr], step=step, text="Yes", by=coordinator if step == "answer" else monitor
                    )

            self.attempt(index, converse)

        @rule(index=which, scope=st.sampled_from(["form", "subject", "trial"]))
        def lock(self, index, scope):
            if scope == "trial":
                self.locks["trial"] = lock_trial(reason="Why", by=manager)
            elif not self.locks and not Dcr.objects.filter(
                subject=subjects[index], status__in=Dcr.UNRESOLVED
            ):
                record = self.record(index) if scope == "form" else None
                self.locks[scope, index] = lock_data(subject=subjects[index], record=record, by=manager)

        @rule()
        def unlock_the_latest(self):
            if self.locks:
                unlock(lock=self.locks.popitem()[1], reason="Why", by=manager)

        @invariant()
        def marks_agree_with_the_model(self):
            assert Lock.objects.filter(unlocked_at=None).count() == len(self.locks)
            for index, subject in enumerate(subjects):
                marks = CleaningState(monitor, Casebook(subject)).marks(self.record(index))
                assert (bool(marks.signature), bool(marks.verifications)) == (
                    index in self.signed,
                    index in self.verified,
                )

        def teardown(self):
            found = list(differences())
            transaction.savepoint_rollback(self.savepoint)
            assert found == []

    run_state_machine_as_test(
        Cleaning,
        settings=settings(max_examples=15, stateful_step_count=25, suppress_health_check=list(HealthCheck)),
    )
    assert seen == {"refused under a lock", "refused", "voided"}
