"""Closing in on a root that is known to be near, and telling it from a pole or a jump."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from twin.roots.logic import (
    Value,
    all_of,
    any_of,
    between,
    choose,
    greater,
    is_nan,
    lesser,
    magnitude,
    negation,
    sign,
    square_root,
)
from twin.roots.loops import repeat

TINY = sys.float_info.min
_EPSILON = sys.float_info.epsilon
_PLAIN_STEPS = 4  # after these, an interval that spans decades is halved in its exponent
_WIDE = 4  # the ratio of its ends above which it is
_INTERPOLATED_STEPS = 30  # after these only halving is left, which ends within 70 more
_MOST_STEPS = 200


class Point(NamedTuple):
    """A value of the unknown, and the residual there."""

    x: Value
    residual: Value

    @property
    def size(self) -> Value:
        """How far the residual is from 0. A NaN is as far as can be."""
        return choose(is_nan(self.residual), math.inf, magnitude(self.residual))


Probe = Callable[[Value], Point]
"""Evaluates the residual."""


class Dip(NamedTuple):
    """Three points in a row, of which the middle one has the smallest residual."""

    active: Value
    one_end: Point  # the next probe goes on this side
    lowest: Point
    other_end: Point
    latest: Point
    steps: Value


class Bracket(NamedTuple):
    """Two points between which the residual changes sign, and the one that was dropped last."""

    active: Value
    newest: Point
    opposite: Point
    dropped: Point  # beyond `newest`
    steps: Value


class _Check(NamedTuple):
    active: Value
    end: Point  # the one to try next
    other_end: Point
    outwards: Value  # from `end`, away from the other
    is_first: Value
    passed: Value


def crosses(a: Point, b: Point) -> Value:
    """Whether the residual changes sign between two points, or is 0 at one."""
    return sign(a.residual) * sign(b.residual) <= 0


def descend(probe: Probe, active: Value, before: Point, lowest: Point, after: Point) -> Dip:
    """Follow a dip to its bottom, or until `latest` has crossed zero.

    That finds two roots that are close together, and a root beside a pole or a range of NaN.
    """

    def step(dip: Dip) -> Dip:
        new = probe(_middle(dip.one_end.x, dip.lowest.x, dip.steps))
        steps = dip.steps + 1
        deeper = Dip(True, dip.lowest, new, dip.one_end, new, steps)
        narrower = Dip(True, dip.other_end, dip.lowest, new, new, steps)
        crossed = crosses(dip.lowest, new)
        dip = choose(all_of(new.size < dip.lowest.size, negation(crossed)), deeper, narrower)
        return dip._replace(active=all_of(_has_room(dip), negation(crossed), steps < _MOST_STEPS))

    start = Dip(active, before, lowest, after, lowest, 0.0)
    return repeat(step, start._replace(active=all_of(active, _has_room(start))))


def narrow(probe: Probe, active: Value, before: Point, near: Point, far: Point) -> Bracket:
    """Shrink a bracket to the last digit, by Chandrupatla's (1997) method. A NaN counts as the far side."""

    def is_near(point: Point) -> Value:
        return sign(point.residual) * sign(near.residual) > 0

    def step(bracket: Bracket) -> Bracket:
        new = probe(_next_inside(bracket))
        steps = bracket.steps + 1
        same_side = Bracket(True, new, bracket.opposite, bracket.newest, steps)
        other_side = Bracket(True, new, bracket.newest, bracket.opposite, steps)
        bracket = choose(is_near(new) == is_near(bracket.newest), same_side, other_side)
        return bracket._replace(active=all_of(_is_open(bracket), steps < _MOST_STEPS))

    start = Bracket(active, near, far, before, 0.0)
    return repeat(step, start._replace(active=all_of(active, _is_open(start))))


def grows_outwards(probe: Probe, active: Value, ends: Bracket, distance: Value, factor: Value) -> Value:
    """Whether the residual is `factor` times greater at `distance` from a closed bracket, on either side.

    Beside a root it is. Beside a jump it stays level, and beside a pole it falls.
    """

    def step(check: _Check) -> _Check:
        outside = probe(check.end.x + check.outwards)
        passed = magnitude(outside.residual) > factor * magnitude(check.end.residual)
        again = all_of(check.is_first, negation(passed))
        return _Check(again, check.other_end, check.end, -check.outwards, False, passed)

    outwards = choose(ends.newest.x < ends.opposite.x, -distance, distance)
    return repeat(step, _Check(active, ends.newest, ends.opposite, outwards, True, False)).passed


def _next_inside(bracket: Bracket) -> Value:
    """The root of the inverse parabola through the three points if that is monotone, and otherwise the middle."""
    a, fa = bracket.newest
    b, fb = bracket.opposite
    c, fc = bracket.dropped
    place = (a - b) / (c - b)
    height = (fa - fb) / (fc - fb)
    is_monotone = all_of(height * height < place, (1 - height) * (1 - height) < 1 - place)
    towards_b = (b - a) * (fa / (fb - fa)) * (fc / (fb - fc))
    towards_c = (c - a) * (fa / (fc - fa)) * (fb / (fc - fb))
    estimate = a + (towards_b + towards_c)

    low = lesser(a, b)
    high = greater(a, b)
    inside = between(estimate, low + _last_digit(low), high - _last_digit(high))
    is_trusted = all_of(is_monotone, magnitude(estimate) < math.inf, bracket.steps < _INTERPOLATED_STEPS)
    return choose(is_trusted, inside, _middle(a, b, bracket.steps))


def _middle(a: Value, b: Value, steps: Value) -> Value:
    """Halfway from a to b: at first in value, and then in exponent, so that a root of any size is soon reached."""
    mean = 0.5 * (a + b)
    smaller = greater(lesser(magnitude(a), magnitude(b)), TINY)
    larger = greater(magnitude(a), magnitude(b))
    spans_zero = sign(a) * sign(b) < 0
    by_exponent = choose(spans_zero, 0.0, sign(mean) * square_root(smaller) * square_root(larger))
    is_wide = any_of(spans_zero, larger > _WIDE * smaller)
    return choose(all_of(is_wide, steps >= _PLAIN_STEPS), by_exponent, mean)


def _last_digit(x: Value) -> Value:
    return _EPSILON * magnitude(x) + TINY


def _is_open(bracket: Bracket) -> Value:
    a, fa = bracket.newest
    b, fb = bracket.opposite
    return all_of(magnitude(a - b) > _last_digit(a) + _last_digit(b), fa != 0, fb != 0)


def _has_room(dip: Dip) -> Value:
    """Whether any number lies between the lowest point and one of the ends."""
    return any_of(_are_apart(dip.lowest.x, dip.one_end.x), _are_apart(dip.lowest.x, dip.other_end.x))


def _are_apart(a: Value, b: Value) -> Value:
    mean = 0.5 * (a + b)
    return all_of(mean != a, mean != b, magnitude(a - b) > TINY)
