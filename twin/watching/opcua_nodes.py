"""The node ids in a watch's map, and what they stand for on a server whose namespaces may move."""

from collections.abc import Sequence
from urllib.parse import unquote

from twin.base.errors import InputError, extra
from twin.watching.source import Point

with extra("opcua"):
    from asyncua import ua

_EXAMPLES = '"ns=2;s=Tank.Level", "ns=3;i=1001" or "nsu=urn:maker:plc;s=Level"'
_FIRST_MOVABLE_INDEX = 2  # 0 is the standard's and 1 the server's own, whatever it is called
_LARGEST_INDEX = 2**16 - 1
_LARGEST_NUMBER = 2**32 - 1


class MappedNode:
    """The node of a point.

    A server may number its namespaces afresh when it restarts. So an index stands for the namespace that it had when
    it was first found, and another namespace's node of the same name is never read in its place.
    """

    def __init__(self, point: Point) -> None:
        if point.place.node is None:
            raise InputError(f"{point.where}: OPC UA needs a 'node', such as {_EXAMPLES}.")
        self.text = point.place.node
        self._node = _parsed(self.text, point.where)
        self._uri: str | None = getattr(self._node, "NamespaceUri", None)

    def resolve(self, namespaces: Sequence[str]) -> ua.NodeId | None:
        """Its id on a server that has these namespaces, or None if its own is not among them."""
        if self._uri is None:
            index = self._node.NamespaceIndex
            if _FIRST_MOVABLE_INDEX <= index < len(namespaces) and namespaces.count(namespaces[index]) == 1:
                self._uri = namespaces[index]
            return self._in_namespace(index)
        for uri in (self._uri, unquote(self._uri)):  # a semicolon in a URI is written as %3B
            if uri in namespaces:
                return self._in_namespace(namespaces.index(uri))
        return None

    def why_unresolved(self, namespaces: Sequence[str]) -> str:
        """A clause on its missing namespace."""
        return f"the server has no namespace '{self._uri}', only {', '.join(map(repr, namespaces))}"

    def _in_namespace(self, index: int) -> ua.NodeId:
        return ua.NodeId(self._node.Identifier, index)


def _parsed(text: str, where: str) -> ua.NodeId:
    error = InputError(f"{where}: '{text}' is not a node id. Write it like {_EXAMPLES}.")
    try:
        node = ua.NodeId.from_string(text)
    except ua.UaError:
        raise error from None
    has_one_namespace = not (node.NamespaceIndex and getattr(node, "NamespaceUri", None))
    is_in_range = not isinstance(node.Identifier, int) or 0 <= node.Identifier <= _LARGEST_NUMBER
    if not (_has_known_prefix(text) and has_one_namespace and is_in_range):
        raise error
    if not 0 <= node.NamespaceIndex <= _LARGEST_INDEX:
        raise error
    return node


def _has_known_prefix(text: str) -> bool:
    """asyncua skips a part that it does not know, and would read "NS=2;i=2258" as the standard's node 2258."""
    first_key = text.partition("=")[0].strip()
    return first_key in ("ns", "nsu", "i", "s", "g", "b")
