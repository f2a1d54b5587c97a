from benchmarks.measuring import alternating, speed_up


def test_a_steady_drift_of_the_machine_favours_neither_side():
    slowness = iter(range(10, 18))
    ours, theirs = alternating(lambda: next(slowness), lambda: 2 * next(slowness), rounds=4)
    assert (ours, theirs) == ([10, 13, 14, 17], [22, 24, 30, 32])
    result = speed_up("step", ours, theirs, at_least=2.1)
    assert abs(result.value - 2) < 0.02
    assert result.extremes == (24 / 13, 2.2)
    assert result.missed
