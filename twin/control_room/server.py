"""`ControlRoom`: the web server behind the page. Its routes and messages are internal."""

import asyncio
import logging
import secrets
from functools import partial
from http import HTTPStatus
from importlib.resources import files

from twin.base.errors import extra

with extra("web"):
    from aiohttp import WSCloseCode, web
    from aiohttp.http import HttpProcessingError

from twin.control_room.drawing import drawing_of
from twin.control_room.gate import REQUEST_PATIENCE, Gate
from twin.control_room.link import LARGEST_MESSAGE, Link, as_json
from twin.control_room.offers import offers_for
from twin.control_room.origins import is_own_host, is_own_origin
from twin.live.allowance import RequestAllowance
from twin.live.board import Board
from twin.live.desk import Desk
from twin.live.serving import LoopThread, spell_address, wait_until

MOST_PAGES = 50
REQUESTS_A_SECOND = 200  # of all clients together; a page loads with about twenty
PAGE_PATIENCE = 60.0  # s for which an open page may be silent
_REQUEST_BURST = 1000
_FAREWELL = 2.0  # s that the pages get to hear of the end
_TOKEN_BYTES = 24
_LIVE_PATH = "/live"
_LOOPBACK_OF_WILDCARD = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "Plant Twin",
}


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request has had its answer, and needs no traceback in the terminal."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


_logger = logging.getLogger(__name__)
_logger.addFilter(_is_our_fault)


class ControlRoom(LoopThread):
    """Serves a board to browsers, for as long as a `with` block lasts. Leaving the block ends the board's run.

    Args:
        board: What the pages show.
        desk: What their actions go to. With None, they only watch.
        host: The address to listen on.
        port: The port, or 0 for a free one.

    Attributes:
        token: What a page must give with each action. It is new for each server.
    """

    flag = "--web"

    def __init__(self, board: Board, desk: Desk | None, host: str, port: int) -> None:
        super().__init__(host, port)
        self.token = secrets.token_urlsafe(_TOKEN_BYTES)
        self._board = board
        self._desk = desk
        self._files = _page_files()
        self._requests = RequestAllowance(REQUESTS_A_SECOND, _REQUEST_BURST)
        self._links: set[Link] = set()
        offers = None if desk is None or desk.read_only else offers_for(desk.compiled)
        signals = [signal["name"] for signal in board.sheet["signals"]]
        signal_of_tag = {tag["name"]: tag["signal"] for tag in board.sheet["tags"]}
        drawing = drawing_of(board.flowsheet, signals, signal_of_tag)
        self._opening = as_json({"type": "sheet", **board.sheet, "drawing": drawing, "offers": offers})

    @property
    def address(self) -> str:
        """The address to open. The token is in its fragment, which a browser puts in no request."""
        host = _LOOPBACK_OF_WILDCARD.get(self.host, self.host)
        page = f"http://{spell_address(host, self.port)}/"
        if self._desk is None or self._desk.read_only:
            return page
        return f"{page}#token={self.token}"

    def __exit__(self, *exception: object) -> None:
        error = exception[1]
        self._board.end("" if error is None else str(error) or type(error).__name__)
        super().__exit__(*exception)

    async def _listen(self) -> None:
        handlers = web.Server(self._answer, access_log=None, logger=_logger, auto_decompress=False)
        self._gate = Gate(handlers)
        loop = asyncio.get_running_loop()
        self._listener = await loop.create_server(self._gate.new_protocol, self.host, self.port)
        self.port = self._listener.sockets[0].getsockname()[1]

    async def _close(self) -> None:
        self._listener.close()
        for link in self._links:
            link.finish()
        await wait_until(lambda: not self._links, _FAREWELL, pause=0.01)
        self._gate.cut_all()

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        refusal = self._refusal(request)
        if refusal is not None:
            return refusal
        self._gate.extend(request.transport, REQUEST_PATIENCE)
        if request.path == _LIVE_PATH:
            return await self._serve_page(request)
        if request.path not in self._files:
            return _refused(HTTPStatus.NOT_FOUND, "The control room is at /.")
        body, content_type = self._files[request.path]
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=_HEADERS)

    def _refusal(self, request: web.BaseRequest) -> web.Response | None:
        host = request.headers.get("Host", "")
        reached_at = request.get_extra_info("sockname", [""])[0]
        if not is_own_host(host, self.host, reached_at):
            return _refused(HTTPStatus.FORBIDDEN, "That Host is not this server. Open the address that was printed.")
        needs_origin = "Origin" in request.headers or request.path == _LIVE_PATH
        if needs_origin and not is_own_origin(request.headers.get("Origin", ""), host):
            return _refused(HTTPStatus.FORBIDDEN, "Only the control room's own page may ask this.")
        if not self._requests.take():
            return _refused(HTTPStatus.TOO_MANY_REQUESTS, f"The limit is {REQUESTS_A_SECOND} requests a second.")
        if request.body_exists:
            return _refused(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "A request to the control room has no body.")
        if request.method not in ("GET", "HEAD"):
            return _refused(HTTPStatus.METHOD_NOT_ALLOWED, "The control room takes only GET and HEAD.")
        return None

    async def _serve_page(self, request: web.BaseRequest) -> web.StreamResponse:
        socket = web.WebSocketResponse(max_msg_size=LARGEST_MESSAGE, compress=False, autoping=False, timeout=_FAREWELL)
        if not socket.can_prepare(request):
            return _refused(HTTPStatus.BAD_REQUEST, f"{_LIVE_PATH} is a WebSocket.")
        await socket.prepare(request)
        if len(self._links) >= MOST_PAGES:  # said on the socket, since a page cannot read a refused handshake
            reason = f"The control room takes at most {MOST_PAGES} pages. Close one."
            await socket.close(code=WSCloseCode.TRY_AGAIN_LATER, message=reason.encode())
            return socket

        heard = partial(self._gate.extend, request.transport, PAGE_PATIENCE)
        heard()
        link = Link(socket, self._board, self._desk, self._opening, self._why_barred, heard)
        self._links.add(link)
        try:
            await link.serve()
        finally:
            self._links.remove(link)
        return socket

    def _why_barred(self, token: object) -> str:
        if self._desk is None:
            return "this page only watches, and nothing is ever written to the plant"
        if self._desk.read_only:
            return "the server was started with --read-only"
        if not (isinstance(token, str) and token.isascii() and secrets.compare_digest(token, self.token)):
            return "to act, open the address that twin serve printed, with its token"
        return ""


def _refused(status: HTTPStatus, sentence: str) -> web.Response:
    response = web.Response(status=status, text=sentence + "\n", headers=_HEADERS)
    response.force_close()
    return response


def _page_files() -> dict[str, tuple[bytes, str]]:
    """Each file of the page and its type, by its path. No request's path ever reaches the file system."""
    served = {}
    for file in (files("twin.control_room") / "page").iterdir():
        ending = file.name.rpartition(".")[2]
        if ending in _CONTENT_TYPES:
            served[f"/{file.name}"] = (file.read_bytes(), _CONTENT_TYPES[ending])
    served["/"] = served.pop("/index.html")
    return served
