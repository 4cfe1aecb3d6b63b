import math

from twin.benchmarking.tuning.ranges import Range
from twin.benchmarking.tuning.search import Trial, propose


def test_the_bottom_of_a_negative_bowl_is_found_beside_a_region_that_fails():
    ranges = [Range("gain", -100, -0.01, whole=False, start=None), Range("taps", 1, 9, whole=True, start=None)]
    trials = []
    while len(trials) < 24:
        for point in propose(ranges, trials, seed=0):
            bowl = math.log10(point["gain"] / -2) ** 2 + (point["taps"] - 6) ** 2 / 10 - 50
            trials.append(Trial(point, math.inf if point["gain"] < -30 else bowl))
    best = min(trials, key=lambda trial: trial.cost).point
    assert best["taps"] == 6
    assert -2.5 < best["gain"] < -1.6
