"""The station's flowsheet: the evaporator's, with the three loops whose set-points the agent moves, and the losses."""

from plants.evaporator.plant import EVAPORATOR


def _loop(x: int, y: int, letters: str) -> str:
    """A controller's symbol, on the pipe that it regulates."""
    circle = f'<circle cx="{x}" cy="{y}" r="12" fill="#fff" stroke="#33404d"/>'
    return f'{circle}<text x="{x}" y="{y + 4}" font-size="11" font-weight="600">{letters}</text>'


def _note(x: int, y: int, title: str, figure: str) -> str:
    return f'<text x="{x}" y="{y}" font-weight="600">{title}</text><text x="{x}" y="{y + 15}">{figure}</text>'


_ADDITIONS = (
    _loop(215, 258, "FC"),
    _loop(225, 165, "PC"),
    _loop(1000, 100, "PC"),
    _note(55, 56, "Cane on offer", "{cane_supply:.0f} t/h"),
    _note(1010, 24, "Bleeds short by", "{bleed_shortfall:.1f} t/h"),
    _note(60, 310, "Overflow", "{overflow:.1f} t/h"),
    _note(1110, 310, "Sucrose inverted", "{inversion:.3f} t/h"),
)

FLOWSHEET = EVAPORATOR.flowsheet.replace("</svg>", "\n".join([*_ADDITIONS, "</svg>"]))
