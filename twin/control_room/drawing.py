"""A plant's flowsheet as a tree of plain shapes and texts, with nothing that can run, fetch or link.

The page builds its picture from this tree, so a browser never parses the markup of a user's file.
"""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any
from xml.etree import ElementTree

from twin.base.errors import unknown
from twin.report.placeholders import placeholder_pattern

LARGEST_FLOWSHEET = 2_000_000  # characters
MOST_ELEMENTS = 20_000
_DEEPEST = 50

_SHAPES = {"path", "rect", "circle", "ellipse", "line", "polyline", "polygon", "image", "use"}
_CONTAINERS = {"svg", "g", "defs", "symbol", "marker", "clipPath", "mask", "pattern"}
_PAINTS = {"linearGradient", "radialGradient", "stop"}
_TEXTS = {"text", "tspan", "textPath", "title"}
_KEPT = _SHAPES | _CONTAINERS | _PAINTS | _TEXTS
_AS_GROUPS = {"a", "switch"}

_ATTRIBUTE_NAME = re.compile(r"(?!on)[a-z][a-z0-9-]*", re.IGNORECASE)
_INTERACTIVE = {"tabindex", "autofocus", "is", "nonce"}
_OWN_TARGET = re.compile(r"#[^\s]+|data:image/(png|jpeg|gif|webp);base64,[\w+/=\s]*")
# CSS fetches only through these functions and @import. A backslash could spell any of them.
_FETCHING = re.compile(r"""url\((?!\s*['"]?#)|image-set\(|image\(|src\(|@import|\\""", re.IGNORECASE)
_DECLARATION = re.compile(r"[^;{}]+")
_BRACES = re.compile(r"\{([^{}]+)\}")
_MOST_WARNINGS = 10

Piece = str | dict[str, Any]
"""Plain text, a `signal` with its `format`, or an element."""


def drawing_of(svg: str, signals: Collection[str], signal_of_tag: Mapping[str, str]) -> dict[str, Any] | None:
    """The `root` element and the `css` of a flowsheet. There is none, with a warning, if it cannot be shown.

    A placeholder that will get no value gives a warning too.
    """
    if not svg.strip():
        return None
    placeholder = placeholder_pattern(signals)
    try:
        root = _parsed(svg)
        tree = _element(root, placeholder, depth=0)
    except (ElementTree.ParseError, ValueError) as error:
        warnings.warn(f"the plant's flowsheet cannot be shown ({error}), so the page has a plain panel.", stacklevel=1)
        return None
    mistakes = dict.fromkeys(_mistakes(tree, signals, signal_of_tag))
    for mistake in list(mistakes)[:_MOST_WARNINGS]:
        warnings.warn(f"the plant's flowsheet: {mistake}", stacklevel=1)
    sheets = ["".join(element.itertext()) for element in root.iter() if _local(element.tag) == "style"]
    return {"root": tree, "css": _without_fetches("\n".join(sheets))}


def _mistakes(piece: Piece, signals: Collection[str], signal_of_tag: Mapping[str, str]) -> Iterator[str]:
    """What is wrong with each placeholder in a piece, and with whatever else stands in braces."""
    if isinstance(piece, str):
        for inside in _BRACES.findall(piece):
            name = inside.rpartition(":")[0] or inside
            if name in signals:
                yield f"{{{inside}}} has a format that is not known. Write one like .1f, +,.0f, .2e, .3g or .0%."
            else:
                yield _not_a_signal(name, signals, signal_of_tag)
    elif "signal" in piece:
        if piece["signal"] not in signals:
            yield _not_a_signal(piece["signal"], signals, signal_of_tag)
    else:
        in_attributes = [each for _, pieces in piece["attributes"] for each in pieces]
        for each in (*in_attributes, *piece["children"]):
            yield from _mistakes(each, signals, signal_of_tag)


def _not_a_signal(name: str, signals: Collection[str], signal_of_tag: Mapping[str, str]) -> str:
    if name in signal_of_tag:
        return f"'{name}' is a tag. Write its signal, '{signal_of_tag[name]}'."
    return str(unknown("signal", name, signals))


def _parsed(svg: str) -> ElementTree.Element:
    if len(svg) > LARGEST_FLOWSHEET:
        raise ValueError(f"it has over {LARGEST_FLOWSHEET:,} characters")
    if "<!ENTITY" in svg:
        raise ValueError("it declares XML entities; save it as plain SVG")
    root = ElementTree.fromstring(svg.strip().lstrip("\ufeff"))
    if _local(root.tag) != "svg":
        raise ValueError("its outermost element is not <svg>")
    if sum(1 for _ in root.iter()) > MOST_ELEMENTS:
        raise ValueError(f"it has over {MOST_ELEMENTS:,} elements")
    return root


def _element(element: ElementTree.Element, placeholder: re.Pattern[str], depth: int) -> dict[str, Any]:
    if depth > _DEEPEST:
        raise ValueError(f"it has over {_DEEPEST} levels of nesting")
    tag = _local(element.tag)
    holds_text = tag in _TEXTS
    children = _pieces(element.text, placeholder) if holds_text else []
    for child in element:
        if _local(child.tag) in _KEPT | _AS_GROUPS:
            children.append(_element(child, placeholder, depth + 1))
        if holds_text:
            children += _pieces(child.tail, placeholder)
    attributes = _attributes(element, placeholder)
    return {"tag": "g" if tag in _AS_GROUPS else tag, "attributes": attributes, "children": children}


def _attributes(element: ElementTree.Element, placeholder: re.Pattern[str]) -> list[tuple[str, list[Piece]]]:
    kept: list[tuple[str, list[Piece]]] = []
    for full_name, value in element.attrib.items():
        name = _local(full_name)
        if name.lower() == "href":
            if _OWN_TARGET.fullmatch(value):
                kept.append(("href", [value]))
        elif _ATTRIBUTE_NAME.fullmatch(full_name) and name.lower() not in _INTERACTIVE:
            kept.append((name, _pieces(_without_fetches(value), placeholder)))
    return [(name, pieces) for name, pieces in kept if pieces]


def _without_fetches(css: str) -> str:
    """A style sheet or an attribute, less each declaration that could fetch something."""
    return _DECLARATION.sub(lambda found: "" if _FETCHING.search(found[0]) else found[0], css)


def _pieces(text: str | None, placeholder: re.Pattern[str]) -> list[Piece]:
    """A text, cut at its placeholders."""
    text = text or ""
    pieces: list[Piece] = []
    place = 0
    for found in placeholder.finditer(text):
        pieces.append(text[place : found.start()])
        pieces.append({"signal": found["signal"], "format": found["format"]})
        place = found.end()
    pieces.append(text[place:])
    return [piece for piece in pieces if piece]


def _local(name: str) -> str:
    """A name without its XML namespace."""
    return name.rpartition("}")[2]
