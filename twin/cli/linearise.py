"""`twin linearise`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import twin
from twin.cli import options
from twin.cli.terminal import print_json, print_notes, print_table, progress

if TYPE_CHECKING:
    from twin.linearising.result import Linearisation

_MOST_ROOTS = 8  # in a table of poles or zeros
_MOST_STATES = 8  # for which the matrices are printed

Inputs = Annotated[
    list[str] | None,
    Option("--input", metavar="U", help="An input, disturbance or parameter. May be repeated. Default: the controls."),
]
Outputs = Annotated[
    list[str] | None,
    Option("--output", metavar="Y", help="A signal to watch. May be repeated. Default: those with set-points."),
]


def linearise(
    scenario: options.ScenarioName,
    inputs: Inputs = None,
    outputs: Outputs = None,
    steady: Annotated[bool, Option("--steady", help="Move to the nearest steady state first.")] = False,
    pade_order: Annotated[int, Option(metavar="N", help="States for each dead time inside the matrices.")] = 5,
    assignments: options.Assignments = None,
    json: options.Json = False,
) -> None:
    """Print a plant's gains, poles, zeros and state-space matrices at its operating point."""
    with progress(scenario):
        linear = twin.linearise(
            options.scenario_of(scenario, assignments),
            inputs=inputs or None,
            outputs=outputs or None,
            steady=steady,
            pade_order=pade_order,
        )
    if json:
        print_json(linear.summary())
    else:
        _print_channels(linear)
        _print_roots("Poles", linear.poles)
        _print_roots("Transmission zeros", linear.zeros)
        _print_matrices(linear)
    print_notes(linear.notes)


def _print_channels(linear: "Linearisation") -> None:
    gains = linear.gains.astype(object)
    for place in zip(*linear.integrators.nonzero(), strict=True):
        count = linear.integrators[place]
        per = "s" if count == 1 else f"s^{count}"
        gains[place] = f"{linear.slopes[place]:.4g} /{per}"
    _print_matrix("Steady gains", linear.outputs, linear.inputs, gains)
    if linear.rga.size > 1 and math.isfinite(linear.rga.sum()):
        _print_matrix("Relative gains", linear.outputs, linear.inputs, linear.rga)
    if (linear.dead_times > 0).any():
        _print_matrix("Dead times from command to reading, s", linear.outputs, linear.inputs, linear.dead_times)
    lags = [(kind[:-1], name, lag) for kind, group in linear.lags.items() for name, lag in group.items()]
    if lags:
        print_table("Lags outside the matrices", ["instrument", "of", "time constant, s"], lags)


def _print_roots(title: str, roots: Any) -> None:
    upper = [root for root in roots if root.imag >= 0]
    if not upper:
        print(f"{title}: none\n")
        return
    rightmost = sorted(upper[_MOST_ROOTS:], key=lambda root: -root.real)[:_MOST_ROOTS]
    growing = [root for root in rightmost if root.real > 0]
    if len(upper) > _MOST_ROOTS:
        title = f"{title}: the slowest {'and the rightmost ' if growing else ''}of {len(roots)}"
    rows = []
    for root in [*upper[:_MOST_ROOTS], *growing]:
        time_constant = 1 / abs(root.real) if root.real else None
        imaginary = f"±{root.imag:.4g}" if root.imag else None
        rows.append((root.real, imaginary, time_constant))
    print_table(title, ["real, 1/s", "imaginary", "time constant, s"], rows)


def _print_matrices(linear: "Linearisation") -> None:
    if len(linear.states) > _MOST_STATES:
        print(f"There are {len(linear.states)} states. For the matrices A, B, C and D, use --json.")
        return
    _print_matrix("A, 1/s", linear.states, linear.states, linear.A)
    _print_matrix("B", linear.states, linear.inputs, linear.B)
    _print_matrix("C", linear.outputs, linear.states, linear.C)
    _print_matrix("D", linear.outputs, linear.inputs, linear.D)


def _print_matrix(title: str, rows: Sequence[str], columns: Sequence[str], matrix: Any) -> None:
    cells = [(name, *values) for name, values in zip(rows, matrix.tolist(), strict=True)]
    print_table(title, ["", *columns], cells)
