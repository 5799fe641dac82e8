"""The fast engine's own arithmetic and random numbers, against the libraries'."""

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from adaptive.engine.fast import draws, maths
from adaptive.engine.fast.kernel import random_seeds
from adaptive.engine.fast.lanes import WIDTH, lane, read_bits, scratch, uniform

pytestmark = pytest.mark.xdist_group("pymc")


@njit
def evaluate(values, out):
    for row in range(len(values)):
        x = read_bits(values[row])
        results = (maths.exp(x), maths.log(maths.exp(x)), maths.logistic(x), maths.normal_cdf(x))
        for function in range(4):
            for index in range(WIDTH):
                out[function, row, index] = lane(results[function], index)


@njit
def draw(seeds, out):
    stream = scratch()
    for word in range(4):
        stream[word] = read_bits(seeds[word])
    for row in range(out.shape[1]):
        first, second = draws.normal_pair(stream)
        results = (
            uniform(stream),
            first,
            second,
            draws.beta_draw(stream, 2.0, 1.0),
            draws.beta_draw(stream, 0.5, 40.0),
        )
        for kind in range(5):
            for index in range(WIDTH):
                out[kind, row, index] = lane(results[kind], index)


def test_the_elementary_functions_are_good_to_a_few_parts_in_a_million():
    x = np.linspace(-50, 50, 100 * WIDTH, dtype=np.float32).reshape(-1, WIDTH)
    exp, log_of_exp, logistic, normal_cdf = out = np.empty((4, *x.shape))

    evaluate(x, out)

    x = x.astype(float)
    assert exp == pytest.approx(np.exp(x), rel=5e-6)
    assert log_of_exp == pytest.approx(x, rel=1e-6, abs=1e-6)
    assert logistic == pytest.approx(special.expit(x), rel=5e-6)
    assert normal_cdf == pytest.approx(special.ndtr(x), abs=1e-6)


def test_the_draws_have_their_distributions_and_are_unrelated():
    out = np.empty((5, 10_000, WIDTH))

    draw(random_seeds(np.random.default_rng(1), 1)[0, 0], out)

    laws = (stats.uniform, stats.norm, stats.norm, stats.beta(2, 1), stats.beta(0.5, 40))
    assert (
        min(stats.kstest(sample.ravel(), law.cdf).pvalue for sample, law in zip(out, laws, strict=True))
        > 0.001
    )
    assert 0 < out[0].min() < out[0].max() < 1
    beside = [*out[:3].reshape(3, -1), np.roll(out[0], 1, axis=0).ravel(), np.roll(out[0], 1, axis=1).ravel()]
    assert np.corrcoef(beside) == pytest.approx(np.eye(5), abs=0.008)
