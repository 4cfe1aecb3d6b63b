from itertools import islice

import numpy as np
import pytest
from scipy import stats

from twin.engine import streams


def test_draws_are_gaussian_into_the_tails_and_independent_across_seeds_and_names():
    def draws(seed, name, count):
        stream = streams.Stream(seed, name)
        return np.array([stream.normal(3000 * index) for index in range(count)])

    sample = draws(0, "a", 400_000)
    assert stats.kstest(sample, "norm").pvalue > 0.01
    assert np.sum(abs(sample) > 3.7) == pytest.approx(2 * stats.norm.sf(3.7) * len(sample), abs=28)
    others = np.corrcoef([sample[:20_000], draws(1, "a", 20_000), draws(0, "b", 20_000)])
    assert abs(others - np.eye(3)).max() < 0.025


def test_successive_draws_are_those_of_their_indices():
    stream = streams.Stream(2**63 - 1, "heats")
    assert list(islice(stream.normals(5), 100)) == [stream.normal(index) for index in range(5, 105)]
