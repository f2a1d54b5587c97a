import numpy as np
import pytest
import scipy.stats

from trajax.metrics.effects import Effect, difference, joint_verdict, ratio, verdict


def test_a_difference_has_welchs_interval():
    runs, others = np.array([12.0, 15.0, 20.0]), np.array([3.0, 4.0, 4.5, 6.0])
    low, high = scipy.stats.ttest_ind(runs, others, equal_var=False).confidence_interval()
    assert difference(runs, others) == pytest.approx((47 / 3 - 4.375, low, high))


def test_a_ratio_that_is_the_same_on_every_track_and_seed_is_certain():
    tracks = np.tile(np.random.default_rng(0).exponential(size=30), (3, 1))
    assert ratio(1.5 * tracks, tracks) == pytest.approx((1.5, 1.5, 1.5))


def test_two_seeds_give_no_interval():
    assert ratio(np.full((2, 5), 3.0), np.ones((3, 5))) == Effect(3.0)
    assert difference(np.array([1.0, 2.0, 6.0]), np.zeros(2)) == Effect(3.0)


@pytest.mark.parametrize(("of_seeds", "of_tracks"), [(0.1, 0.0), (0.0, 0.3), (0.03, 0.2)])
def test_the_interval_of_a_ratio_holds_the_truth_95_times_in_100(of_seeds, of_tracks):
    random = np.random.default_rng(0)

    def arm(difficulty):
        by_seed = 1 + of_seeds * random.normal(size=(3, 1))
        return by_seed * difficulty * (1 + of_tracks * random.normal(size=80))

    hits = []
    for _ in range(600):
        difficulty = random.exponential(size=80)
        effect = ratio(1.2 * arm(difficulty), arm(difficulty))
        hits.append(effect.low < 1.2 < effect.high)
    assert np.mean(hits) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("low", "high", "at_least", "at_most"),
    [
        (1.1, 1.5, "holds", "not settled"),
        (1.5, 1.9, "holds", "does not hold"),
        (0.9, 1.5, "not settled", "not settled"),
        (0.9, 1.1, "does not hold", "holds"),
        (1.1, 1.3, "does not hold", "holds"),
        (None, None, "not settled", "not settled"),
    ],
)
def test_a_claim_fails_only_on_an_interval_that_excludes_it(low, high, at_least, at_most):
    effect = Effect(1.0, low, high)
    assert verdict(effect, 1.4, no_effect=1) == at_least
    assert verdict(effect, 1.4, no_effect=1, at_most=True) == at_most


def test_a_paper_holds_if_all_its_claims_do_and_fails_if_one_does():
    assert joint_verdict(["holds", "holds"]) == "holds"
    assert joint_verdict(["holds", "not settled"]) == "not settled"
    assert joint_verdict(["holds", "not settled", "does not hold"]) == "does not hold"
