import numpy as np
import pytest
from scipy import stats

from rtoloop.experiments.studies.sweeps import statistics


def test_a_paired_interval_is_that_of_the_paired_t_test_on_the_seeds_that_both_have():
    random = np.random.default_rng(0)
    baseline = 100 * random.standard_normal(7)
    sample = baseline + 1 + random.standard_normal(7)
    found = statistics.paired(
        dict(enumerate(sample)) | {9: 1e6}, dict(enumerate(baseline)) | {8: -1e6}
    )
    assert found["seeds"] == 7
    assert (found["low"], found["high"]) == pytest.approx(
        stats.ttest_rel(sample, baseline).confidence_interval()
    )


def test_too_few_values_give_no_interval():
    assert statistics.interval([2.0]) == {"seeds": 1, "mean": 2.0, "low": None, "high": None}
    assert statistics.interval([])["mean"] is None


@pytest.mark.parametrize(
    ("names", "pairs"), [("abc", ["ba", "ca", "cb"]), ("abcdef", ["ba", "ca", "da", "ea", "fa"])]
)
def test_many_strategies_are_set_against_the_first_alone(names, pairs):
    rows = statistics.differences([({}, {name: {0: 1.0} for name in names})])
    assert [row["strategy"] + row["baseline"] for row in rows] == pairs
