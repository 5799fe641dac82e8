import numpy as np
import pytest
from hypothesis import given

from adaptive.engine.inputs import NO, YES, Subjects
from adaptive.engine.pymc_engine.tally import tally
from tests.adaptive.engine.examples import any_rows, seeded, subjects


def test_a_small_trial_is_counted_as_worked_by_hand():
    counts = tally(subjects((1, "1011"), (1, "1100"), (2, "0-11"), (2, "10--"), (2, "0-1-"), (3, "----")), 3)

    assert counts.enrolled.tolist() == [2, 3, 1]
    assert counts.analysed.tolist() == [2, 3, 0]
    assert counts.successes.tolist() == [1, 1, 0]
    assert counts.failures.tolist() == [1, 0, 0]
    assert np.argwhere(counts.pending).tolist() == [[1, 1, NO], [1, 2, YES]]
    assert counts.transitions.tolist() == [[[0, 1], [1, 1]], [[0, 1], [1, 0]], [[1, 0], [0, 2]]]


@pytest.mark.parametrize("responses", ["D---", "1D--", "1DD-", "11D-", "1DDD", "111D", "---D"])
def test_a_death_is_a_known_failure_and_is_never_imputed(responses):
    counts = tally(subjects((1, responses)), 1)

    assert (counts.successes[0], counts.failures[0], counts.pending.sum()) == (0, 1, 0)


def test_a_final_death_teaches_the_imputation_only_through_the_responses_before_it():
    transitions = tally(subjects((1, "1DDD")), 1).transitions

    assert np.argwhere(transitions).tolist() == [[0, YES, NO]]


def test_a_death_teaches_the_imputation_nothing_until_its_final_visit_is_due():
    assert not tally(subjects((1, "11D-")), 1).transitions.any()


def test_a_study_may_have_no_early_response():
    counts = tally(subjects((1, "1"), (1, "-"), (2, "D")), 2)

    assert (counts.enrolled.tolist(), counts.analysed.tolist()) == ([2, 1], [1, 1])


def test_an_arm_that_the_design_lacks_is_refused():
    with pytest.raises(ValueError, match="arm 9"):
        tally(subjects((9, "1111")), 8)


@pytest.mark.parametrize(("arms", "responses"), [([0], [[1]]), ([1], [[3]]), ([1, 2], [[1]]), ([1], [1])])
def test_malformed_subjects_are_refused(arms, responses):
    with pytest.raises(ValueError):
        Subjects(np.array(arms), np.array(responses))


@seeded
@given(any_rows)
def test_the_counts_agree_with_the_protocol_applied_to_one_subject_at_a_time(rows):
    known = np.zeros((8, 2))
    pending = np.zeros((8, 3, 2))
    transitions = np.zeros((3, 2, 2))
    for arm, codes in rows:
        so_far = codes.rstrip("-")
        if len(so_far) == 4 or so_far.endswith("D"):
            known[arm - 1, int(so_far[-1] == "1")] += 1
        elif so_far:
            pending[arm - 1, len(so_far) - 1, int(so_far[-1])] += 1
        for visit in range(3):
            if codes[visit] in "01" and codes[3] != "-":
                transitions[visit, int(codes[visit]), int(codes[3] == "1")] += 1

    counts = tally(subjects(*rows), 8)

    assert np.array_equal(np.column_stack((counts.failures, counts.successes)), known)
    assert np.array_equal(counts.pending, pending)
    assert np.array_equal(counts.transitions, transitions)
    assert counts.enrolled.sum() == len(rows)
