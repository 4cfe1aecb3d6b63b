"""The whole search: walk to a place where a root may be, close in on it, and walk on if it was none."""

import math
from collections.abc import Callable
from typing import NamedTuple

from twin.roots.logic import Value, all_of, any_of, between, choose, greater, is_nan, lesser, magnitude, negation
from twin.roots.loops import repeat
from twin.roots.narrowing import Bracket, Point, Probe, crosses, descend, grows_outwards, narrow
from twin.roots.walking import Side, Span, Walk, start_walk, walk_on

_HUGE = 1e300  # stands in for an infinite bound
_CHECK_DISTANCE = 1e-4  # from a root to where the residual must have grown, as a share of the root
_LEAST_SCALE = 1e-8  # as a share of the bounds' distance, or of 1 if that is less
_GROWTH_AFTER_CROSSING = 2.0
_GROWTH_AFTER_TOUCHING = 1e6  # without a change of sign, the residual must be 0 but for rounding


class _Search(NamedTuple):
    active: Value
    root: Value
    walk: Walk


class _Candidate(NamedTuple):
    """Two points with a change of sign between them, or else twice the bottom of a dip."""

    before: Point
    near: Point
    far: Point


def find_root(residual: Callable[[Value], Value], guess: Value, low: Value, high: Value) -> Value:
    """The first root that a walk from `guess` meets between the bounds, or NaN. No slope is used."""
    is_valid = all_of(low <= high, negation(is_nan(guess)))
    low = greater(low, -_HUGE)
    high = lesser(high, _HUGE)

    def probe(x: Value) -> Point:
        x = between(x, low, high)
        return Point(x, residual(x))

    start = probe(guess)
    span = Span(low, start.x, high)
    search = _Search(
        active=all_of(is_valid, start.residual != 0),
        root=choose(all_of(is_valid, start.residual == 0), start.x, math.nan),
        walk=start_walk(span, start),
    )
    return repeat(lambda search: _try_next_place(probe, span, search), search).root


def _try_next_place(probe: Probe, span: Span, search: _Search) -> _Search:
    walk = walk_on(probe, span, search.walk._replace(active=search.active))
    side = walk.current
    has_place = all_of(search.active, any_of(side.has_crossed, side.has_dipped))
    candidate = _candidate(probe, span, has_place, side)
    has_crossed = all_of(has_place, crosses(candidate.near, candidate.far))
    ends = narrow(probe, has_crossed, *candidate)

    best = choose(ends.newest.size <= ends.opposite.size, ends.newest, ends.opposite)
    is_exact = best.residual == 0
    is_close = _is_root(probe, span, all_of(has_place, negation(is_exact)), candidate, ends)
    is_found = any_of(is_exact, is_close)

    # A pole or a jump may hide a root just behind it, so the walk goes on from there.
    is_newest_ahead = side.direction * (ends.newest.x - ends.opposite.x) > 0
    behind = choose(is_newest_ahead, ends.newest, ends.opposite)
    resumed = side._replace(first=behind, middle=behind, last=behind, is_open=True)
    walk = walk._replace(current=choose(has_crossed, resumed, side))
    return _Search(all_of(walk.can_go_on, negation(is_found)), choose(is_found, best.x, math.nan), walk)


def _candidate(probe: Probe, span: Span, active: Value, side: Side) -> _Candidate:
    """Where the side has crossed zero. If it has only dipped, what lies at the bottom of that dip."""
    before = choose(side.middle.size < side.first.size, side.first, side.middle)
    after = choose(side.middle.size <= side.last.size, side.last, side.middle)
    dip = descend(probe, all_of(active, negation(side.has_crossed)), before, side.middle, after)
    far = choose(crosses(dip.lowest, dip.latest), dip.latest, dip.lowest)

    # A dip below zero has a root on each flank. Take the one that faces the guess.
    is_past = all_of(crosses(before, far), magnitude(far.x - span.guess) < magnitude(dip.lowest.x - span.guess))
    near = choose(is_past, before, dip.lowest)
    return choose(side.has_crossed, _Candidate(side.first, side.middle, side.last), _Candidate(near, near, far))


def _is_root(probe: Probe, span: Span, active: Value, candidate: _Candidate, ends: Bracket) -> Value:
    """Whether a closed bracket holds a root, and not a pole, a jump, the edge of a NaN or a mere minimum."""
    size = magnitude(ends.newest.x)
    has_crossed = crosses(ends.newest, ends.opposite)
    # Near 0, a residual's rounding errors may be far greater than the root, so the check must reach further.
    first_width = lesser(magnitude(candidate.far.x - candidate.near.x), 1.0)
    least_scale = greater(first_width, _LEAST_SCALE * lesser(span.high - span.low, 1.0))
    scale = choose(has_crossed, greater(size, least_scale), choose(size == 0, span.scale, size))
    growth = choose(has_crossed, _GROWTH_AFTER_CROSSING, _GROWTH_AFTER_TOUCHING)
    return grows_outwards(probe, active, ends, _CHECK_DISTANCE * scale, growth)
