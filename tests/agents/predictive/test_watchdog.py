import numpy as np

from agents.predictive.watchdog import Watchdog


def verdicts(sizes, level=1.0, promise=0.0):
    """Whether the fallback is to have control after each window of errors of one size, in units of a large one."""
    watchdog = Watchdog(["y"], window=4, say=print)
    results = []
    for size in sizes:
        for _ in range(4):
            watchdog.watch(np.array([size]), np.zeros(1), np.array([level]))
            watchdog.promise(np.array([promise]))
        results.append(int(watchdog.objection is not None))
    return results


def test_a_large_error_that_lasts_against_the_promise_at_a_stop_is_a_loss():
    assert verdicts([0, 3, 3]) == [0, 0, 1]


def test_an_error_that_recovers_was_foreseen_or_leaves_room_is_no_loss():
    assert not any(verdicts([0, 8, 4, 2, 0]))
    assert not any(verdicts([3, 3, 3, 3], promise=3.0))
    assert not any(verdicts([3, 3, 3, 3], level=0.5))


def test_after_each_loss_the_fallback_keeps_control_for_longer():
    assert verdicts([3, 3, 0, 3, 3, 0, 0, 0, 0]) == [0, 1, 0, 0, 1, 1, 1, 1, 0]


def test_control_returns_for_good_if_the_fallback_does_no_better():
    assert verdicts([3] * 8) == [0, 1, 1, 1, 0, 0, 0, 0]
