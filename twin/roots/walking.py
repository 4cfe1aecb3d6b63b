"""Walking outwards from the guess, downhill first, until the residual shows where a root may be."""

from typing import NamedTuple

from twin.roots.logic import Value, all_of, any_of, between, choose, greater, is_nan, lesser, magnitude, negation, sign
from twin.roots.loops import MOST_STEPS, repeat
from twin.roots.narrowing import TINY, Point, Probe, crosses

_FIRST_STRIDE = 2.0**-10  # as a share of the scale
_OVERSHOOT = 1.25  # a stride downhill goes this far past the secant's root, so as to cross the real one
_DOWNHILL_GROWTH = (0.25, 8.0)  # the least and the most, from one stride to the next
_BLIND_GROWTH = 2.0
_LONGEST_DOWNHILL = 1 / 4  # as shares of the distance between the bounds
_LONGEST_BLIND = 1 / 32
_PATIENCE = 32  # probes, after which strides grow ever faster, so that any bound is reached
_MOST_TOWARDS_ZERO = 7 / 8  # of the way, since roots may lie decades apart
_NEGLIGIBLE = 1e-12  # the share of the guess below which that care ends


class Span(NamedTuple):
    """Where to search."""

    low: Value
    guess: Value
    high: Value

    @property
    def scale(self) -> Value:
        """A usual size for the unknown."""
        return lesser(self.high - self.low, choose(self.guess == 0, 1.0, magnitude(self.guess)))


class Side(NamedTuple):
    """The walk in one direction, with its latest three points. Past the bound comes one more point, of NaN."""

    direction: Value  # 1 or -1
    first: Point
    middle: Point
    last: Point
    stride: Value
    is_open: Value

    @property
    def has_crossed(self) -> Value:
        """Whether the residual has just changed sign."""
        return crosses(self.middle, self.last)

    @property
    def has_dipped(self) -> Value:
        """Whether the middle point is the lowest of the three, or is next to a NaN."""
        is_lowest = all_of(self.middle.size < self.first.size, self.middle.size <= self.last.size)
        is_beside_nan = any_of(is_nan(self.first.residual), is_nan(self.last.residual))
        return any_of(is_lowest, all_of(is_beside_nan, negation(is_nan(self.middle.residual))))

    @property
    def is_falling(self) -> Value:
        """Whether the latest stride brought the residual nearer to 0."""
        return self.last.size < self.middle.size


class Walk(NamedTuple):
    """Both directions."""

    active: Value
    current: Side
    waiting: Side
    probes: Value

    @property
    def can_go_on(self) -> Value:
        """Whether anything is left to search."""
        return all_of(any_of(self.current.is_open, self.waiting.is_open), self.probes < MOST_STEPS)


def start_walk(span: Span, start: Point) -> Walk:
    """A walk that has not left the guess."""
    stride = greater(span.scale * _FIRST_STRIDE, TINY)
    down = Side(-1.0, start, start, start, stride, True)
    return Walk(True, down, down._replace(direction=1.0), 0.0)


def walk_on(probe: Probe, span: Span, walk: Walk) -> Walk:
    """Go on until the current side has crossed or dipped, or nothing is left."""

    def step(walk: Walk) -> Walk:
        stays = any_of(all_of(walk.current.is_open, walk.current.is_falling), negation(walk.waiting.is_open))
        walk = choose(stays, walk, walk._replace(current=walk.waiting, waiting=walk.current))
        current = _advance(probe, span, walk.current, walk.probes)
        behind = choose(walk.probes == 0, current.last, walk.waiting.middle)  # the first probe serves both sides
        walk = Walk(True, current, walk.waiting._replace(middle=behind), walk.probes + 1)
        has_found = any_of(current.has_crossed, current.has_dipped)
        return walk._replace(active=all_of(walk.can_go_on, negation(has_found)))

    return repeat(step, walk)


def _advance(probe: Probe, span: Span, side: Side, probes: Value) -> Side:
    stride = _next_stride(span, side, probes)
    new = probe(side.last.x + side.direction * stride)
    is_open = side.last.x != choose(side.direction > 0, span.high, span.low)
    new = new._replace(residual=choose(is_open, new.residual, float("nan")))
    return Side(side.direction, side.middle, side.last, new, stride, is_open)


def _next_stride(span: Span, side: Side, probes: Value) -> Value:
    least, most = _DOWNHILL_GROWTH
    to_secant_root = magnitude(side.last.x - side.middle.x) * (side.last.size / (side.middle.size - side.last.size))
    downhill = between(_OVERSHOOT * to_secant_root, least * side.stride, most * side.stride)
    haste = 1 + (probes / _PATIENCE) * (probes / _PATIENCE)
    stride = haste * choose(side.is_falling, downhill, _BLIND_GROWTH * side.stride)

    longest = (span.high - span.low) * choose(side.is_falling, _LONGEST_DOWNHILL, _LONGEST_BLIND)
    from_zero = magnitude(side.last.x)
    nears_zero = all_of(
        sign(span.low) * sign(span.high) >= 0,
        side.direction * side.last.x < 0,
        from_zero > _NEGLIGIBLE * magnitude(span.guess),
    )
    longest = choose(nears_zero, lesser(longest, _MOST_TOWARDS_ZERO * from_zero), longest)
    return lesser(stride, longest)
