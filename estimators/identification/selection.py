"""Orders and delays from the data, by Schwarz's Bayesian information criterion."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.identification.filters import all_pole, is_stable, lagged
from estimators.identification.methods import METHODS
from estimators.identification.records import Orders, Records, Regression

HIGHEST = 8  # for each polynomial
LONGEST_DELAY = 30
_MOST_ROWS = 10_000  # usable rows that the search looks at
_NOISE_FLOOR = 1e-16  # as a share of the output's variance: below it, a larger model is no better


class Wanted(NamedTuple):
    """The orders that the user gave; None for one that is to be chosen."""

    na: int | None
    nb: tuple[int, ...] | None
    nk: tuple[int, ...] | None
    nc: int | None


def choose_orders(records: Records, method: str, wanted: Wanted) -> Orders:
    """Search least-squares models widely, then refine the best with the method's own noise model.

    The instrumental methods have none, so they are judged by their free-run error, once it is whitened.
    """
    counts = np.cumsum(records.history >= HIGHEST)
    records = replace(records, values=records.values[: np.searchsorted(counts, _MOST_ROWS) + 1])
    orders, reach = _best_equation_error(records, wanted)
    if method == "ls":
        return orders
    instrumental = method in ("iv", "riv")
    wanted = wanted._replace(nc=0) if instrumental else wanted
    floor = _NOISE_FLOOR * np.nanvar(records.values[:, 0])
    highest_nc = 2 * HIGHEST if method == "gls" else HIGHEST
    reach = min(reach, orders.reach + 2)

    @cache
    def criterion(candidate: Orders) -> float:
        sizes = (candidate.na, candidate.nc, *candidate.nb, *candidate.nk)
        allowed = all(given in (None, found) for given, found in zip(wanted, candidate, strict=True))
        within = candidate.reach <= reach and candidate.nc <= max(highest_nc, wanted.nc or 0)
        if not (allowed and within and min(sizes) >= 0 and min(candidate.nb, default=1) >= 1):
            return math.inf
        data, size = records.regression(candidate, reach), candidate.size + candidate.nc
        if len(data.rows) < 2 * size:
            return math.inf
        if instrumental:
            squares = _whitened_free_run(data, candidate)
        else:
            squares = METHODS[method](data, candidate).variance * (len(data.rows) - size)
        return _information(squares, len(data.rows), size, floor)

    def started(order: int) -> Orders:
        na = min(orders.na, order) if wanted.na is None else orders.na
        nb = wanted.nb or tuple(min(count, order) for count in orders.nb)
        nc = HIGHEST if method == "gls" else min(na, 3)  # an autoregression needs many terms for output noise
        return Orders(na, nb, orders.nk, nc if wanted.nc is None else wanted.nc)

    # Noise on the output inflates a least-squares model's orders, so smaller ones start the search too.
    starts = [started(order) for order in (1, 2, 3, HIGHEST)] + [orders._replace(nc=wanted.nc or 0)]
    return _climb(min(starts, key=criterion), _neighbours, criterion)


def _whitened_free_run(data: Regression, orders: Orders) -> float:
    theta, na = METHODS["iv"](data, orders).theta, orders.na
    if not is_stable(theta[:na]):
        return math.inf
    before = np.ascontiguousarray(data.regressors[:, :na])
    error = data.target - all_pole(data.regressors[:, na:] @ theta[na:], theta[:na], data.depth, before)
    past = lagged(error, 4, data.depth)
    return float(np.sum((error - past @ np.linalg.lstsq(past, error)[0]) ** 2))


def _best_equation_error(records: Records, wanted: Wanted) -> tuple[Orders, int]:
    """Every candidate is a subset of one large regression, so each costs a small solve."""
    inputs, whole = len(records.names) - 1, int((records.history >= 0).sum())
    lengths = records.history[records.history >= 0]
    room = int(np.clip(min(np.median(lengths) / 4, whole / (4 * inputs + 4)), 1, LONGEST_DELAY + HIGHEST))
    na = min(HIGHEST, room) if wanted.na is None else wanted.na
    counts = wanted.nb or (min(HIGHEST, room),) * inputs
    spans = tuple(max(room + 1, nb, nb + (wanted.nk[n] if wanted.nk else 0)) for n, nb in enumerate(counts))
    widest = Orders(na, spans, (0,) * inputs)
    data = records.regression(widest)
    start = Orders(min(na, 2) if wanted.na is None else na, wanted.nb or (1,) * inputs, wanted.nk or (0,) * inputs)
    if len(data.rows) <= 2 * start.size:
        return start, widest.reach
    triangle = np.array(np.linalg.qr(np.column_stack([data.regressors, data.target]), mode="r"))
    triangle[:, :-1] /= np.maximum(np.linalg.norm(triangle[:, :-1], axis=0), 1e-300)
    firsts, floor = np.cumsum([na, *spans]), _NOISE_FLOOR * np.var(data.target)

    @cache
    def criterion(orders: Orders) -> float:
        if 2 * orders.size > len(data.rows):
            return math.inf
        blocks = (range(f + k, f + k + b) for f, k, b in zip(firsts, orders.nk, orders.nb, strict=False))
        chosen = triangle[:, [*range(orders.na), *itertools.chain(*blocks), widest.size - 1]]
        left = triangle[:, -1] - chosen @ np.linalg.lstsq(chosen, triangle[:, -1], rcond=1e-11)[0]
        return _information(left @ left, len(data.rows), orders.size, floor)

    def moves(orders: Orders) -> Iterator[Orders]:
        every_na = range(na + 1) if wanted.na is None else [na]
        yield from (orders._replace(na=order) for order in every_na)
        for n in range(inputs):
            nearby = [order for order in every_na if inputs == 1 or abs(order - orders.na) <= 1]
            for order, nb in itertools.product(nearby, [wanted.nb[n]] if wanted.nb else range(1, counts[n] + 1)):
                for nk in [wanted.nk[n]] if wanted.nk else range(min(spans[n] - nb, LONGEST_DELAY) + 1):
                    yield Orders(order, _with(orders.nb, n, nb), _with(orders.nk, n, nk))

    return _climb(start, moves, criterion), widest.reach


def _neighbours(orders: Orders) -> Iterator[Orders]:
    for step in (-1, 1):
        yield orders._replace(na=orders.na + step)
        yield orders._replace(nc=orders.nc + step)
        yield orders._replace(na=orders.na + step, nc=orders.nc + step)
        yield Orders(orders.na + step, tuple(max(nb + step, 1) for nb in orders.nb), orders.nk, orders.nc + step)
        for n, (nb, nk) in enumerate(zip(orders.nb, orders.nk, strict=True)):
            yield orders._replace(nb=_with(orders.nb, n, nb + step))
            yield orders._replace(nk=_with(orders.nk, n, nk + step))
            yield orders._replace(nb=_with(orders.nb, n, nb - step), nk=_with(orders.nk, n, nk + step))


def _climb(best: Orders, moves: Callable[[Orders], Iterator[Orders]], criterion: Callable[[Orders], float]) -> Orders:
    while criterion(better := min(moves(best), key=criterion)) < criterion(best):
        best = better
    return best


def _information(squares: float, rows: int, coefficients: int, floor: float) -> float:
    return rows * math.log(max(squares / rows, floor, 1e-300)) + coefficients * math.log(rows)


def _with(values: tuple[int, ...], place: int, value: int) -> tuple[int, ...]:
    return (*values[:place], value, *values[place + 1 :])
