"""Ways to treat a final response that is missing, other than the design's own (protocol §13.5.2)."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from adaptive.engine.inputs import BLANK, DEAD, NO, YES, Floats, Ints, Subjects
from adaptive.final.logistic import coefficient_draws, scaled

# With many outcomes missing, each completion is worth little more than one effective draw.
IMPUTATIONS = 4096


def is_missing(subjects: Subjects) -> NDArray[np.bool_]:
    """Return whether each subject's final outcome is unknown.

    A death is a known failure, even before the final visit's date.
    """
    return np.asarray((subjects.responses[:, -1] == BLANK) & (subjects.responses != DEAD).all(axis=1))


def among(subjects: Subjects, chosen: NDArray[np.bool_]) -> Subjects:
    """Return only the subjects for whom `chosen` is true."""
    return Subjects(subjects.arms[chosen], subjects.responses[chosen])


def complete_cases(subjects: Subjects) -> Subjects:
    """Return only the subjects whose final outcome is known."""
    return among(subjects, ~is_missing(subjects))


def missing_as_unfavourable(subjects: Subjects) -> Subjects:
    """Return the subjects with every missing final outcome counted as a failure."""
    return _filled(subjects, NO)


def by_regression(
    subjects: Subjects, covariates: Floats, arm_count: int, rng: np.random.Generator
) -> list[Subjects]:
    """Return many copies of the subjects, each with the missing outcomes drawn afresh.

    They are drawn from a logistic regression on the arm, baseline covariates and the early responses. Those
    known to have died before the final visit are left out of it, because no missing subject is like them.
    """
    missing = is_missing(subjects)
    early = subjects.responses[:, :-1]
    if not missing.any():
        return [subjects]
    predictors = np.column_stack(
        (
            np.ones(len(early)),
            subjects.arms[:, None] == np.arange(1, arm_count + 1),
            scaled(covariates),
            # A blank lies between the two answers. A term of its own would have no data behind it.
            (early == YES) * 0.5 - (early == NO) * 0.5,
        )
    )
    fitted = ~missing & (early != DEAD).all(axis=1)
    succeeded = subjects.responses[fitted, -1] == YES
    draws = coefficient_draws(predictors[fitted], succeeded.astype(float), rng)

    completions = []
    chosen_draws = rng.permutation(draws)[:IMPUTATIONS]
    for chances in expit(chosen_draws @ predictors[missing].T):
        outcomes = np.where(rng.random(len(chances)) < chances, YES, NO)
        completions.append(_filled(subjects, outcomes))
    return completions


def _filled(subjects: Subjects, outcomes: Ints | int) -> Subjects:
    responses = subjects.responses.astype(np.int8)
    responses[is_missing(subjects), -1] = outcomes
    return Subjects(subjects.arms, responses)
