"""Clients' sessions, and the application that they share."""

import secrets
from collections.abc import Callable, Sized
from typing import Any

from twin.base.errors import extra
from twin.live.desk import Desk
from twin.live.refusals import RefusalLog
from twin.opcua import limits
from twin.opcua.subscriptions import Subscriptions
from twin.opcua.variables import Variables
from twin.opcua.writing import Writer

with extra("opcua"):
    from asyncua import ua
    from asyncua.common.utils import ServiceError
    from asyncua.server.internal_server import InternalServer
    from asyncua.server.internal_session import InternalSession

_TOKEN_BYTES = 32
_ANY_COUNT = 2**32 - 1


class Application(InternalServer):
    """asyncua's address space and services, with sessions of our own. `tell` hears of the first few refusals."""

    variables: Variables
    writer: Writer

    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__()
        self.allow_remote_admin = False
        self.supported_tokens = (ua.AnonymousIdentityToken,)
        self.max_session_timeout_ms = limits.LONGEST_SESSION_TIMEOUT * 1000
        self.max_keep_alive_count = _ANY_COUNT  # no subscription outlives its session, so these need no limit
        self.max_lifetime_count = _ANY_COUNT
        self.max_subscriptions = limits.MOST_SUBSCRIPTIONS
        self.max_monitored_item_queue_size = limits.LONGEST_QUEUE
        self.max_unacked_messages_per_subscription = limits.MOST_UNACKNOWLEDGED
        self.sessions: set[_Session] = set()
        self._refusals = RefusalLog(tell)

    def add_plant(self, desk: Desk) -> None:
        """Add the plant's variables, once the standard's nodes are there."""
        self.variables = Variables(self, desk)
        self.writer = Writer(desk, self.variables, self.aspace, self.tell_refusal)

    def tell_refusal(self, what: str, reason: str) -> None:
        """Say why a request was refused, since a status code says little."""
        self._refusals.add(f"{what} over OPC UA", reason)

    def refusal(self, code: int, what: str, reason: str) -> ServiceError:
        """Tell of a refusal, and return the error that answers the request with its code."""
        self.tell_refusal(what, reason)
        return ServiceError(code)

    def create_session(self, name: str, *_: Any, **__: Any) -> InternalSession:
        """A session for a client, if there is room for one."""
        if len(self.sessions) >= limits.MOST_SESSIONS:
            raise self.refusal(ua.StatusCodes.BadTooManySessions, "a session", f"{limits.MOST_SESSIONS} are open")
        return _Session(self, name)

    def register_external_session(self, session: Any) -> None:
        """Count a session. asyncua is not told of it, so no other connection can take it over."""
        self.sessions.add(session)

    def unregister_external_session(self, session: Any) -> None:
        """Forget a session that has closed."""
        self.sessions.discard(session)

    def item_count(self) -> int:
        """How many monitored items all sessions have."""
        return sum(session.subscriptions.item_count for session in self.sessions)


class _Session(InternalSession):
    """Its subscriptions are its own, and end with it."""

    def __init__(self, application: Application, name: str) -> None:
        self._application = application
        self.subscriptions = Subscriptions(application, application.variables, application.item_count)
        super().__init__(application, application.aspace, self.subscriptions, name, external=True)
        self.auth_token = ua.NodeId(secrets.token_bytes(_TOKEN_BYTES))

    async def create_session(self, *arguments: Any, **options: Any) -> ua.CreateSessionResult:
        result = await super().create_session(*arguments, **options)
        result.MaxRequestMessageSize = limits.LARGEST_REQUEST
        return result

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(delete_subs=True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._check_count(params.NodesToRead)
        return self._application.variables.read(params.NodesToRead)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        self._check_count(params.NodesToWrite)
        codes = await self._application.writer.write(params.NodesToWrite)
        return [ua.StatusCode(code) for code in codes]

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        self._check_count(params.NodesToBrowse)
        nodes = [self.aspace.get(item.NodeId) for item in params.NodesToBrowse]
        if sum(len(node.references) for node in nodes if node is not None) > limits.MOST_REFERENCES:
            reason = f"its nodes have more than {limits.MOST_REFERENCES:,} references"
            raise self._application.refusal(ua.StatusCodes.BadResponseTooLarge, "a request", reason)
        return await super().browse(params)

    async def translate_browsepaths_to_nodeids(self, params: list[ua.BrowsePath]) -> list[ua.BrowsePathResult]:
        self._check_count(params)
        return await super().translate_browsepaths_to_nodeids(params)

    async def create_monitored_items(self, params: ua.CreateMonitoredItemsParameters) -> list[Any]:
        self._check_count(params.ItemsToCreate)
        return await super().create_monitored_items(params)

    async def modify_monitored_items(self, params: ua.ModifyMonitoredItemsParameters) -> list[Any]:
        self._check_count(params.ItemsToModify)
        return await super().modify_monitored_items(params)

    def _check_count(self, items: Sized) -> None:
        if not items:
            raise ServiceError(ua.StatusCodes.BadNothingToDo)
        if len(items) > limits.MOST_NODES:
            reason = f"it names {len(items):,} nodes, and the limit is {limits.MOST_NODES:,}"
            raise self._application.refusal(ua.StatusCodes.BadTooManyOperations, "a request", reason)
