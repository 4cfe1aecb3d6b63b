"""What clients may ask of the server. docs/opcua.md states each figure."""

MOST_CONNECTIONS = 64
MOST_SESSIONS = 32
SESSIONLESS_SECONDS = 30.0  # for which a connection may stay without an active session
LONGEST_SESSION_TIMEOUT = 3600.0  # s

LARGEST_CHUNK = 65_535  # bytes
LARGEST_REQUEST = 262_144  # bytes
MOST_NODES = 1000  # in one request
MOST_REFERENCES = 20_000  # of the nodes that one request browses
REQUESTS_A_SECOND = 1000  # on one connection, and also how many may come at once
LONGEST_WAIT = 0.1  # s for a request's turn; only a client that does not wait for its replies can exceed it

MOST_SUBSCRIPTIONS = 50  # of one session
MOST_SESSION_ITEMS = 2000  # monitored items of one session
MOST_ITEMS = 5000  # and of all sessions
LONGEST_QUEUE = 20  # values of one monitored item that wait to be published
MOST_UNACKNOWLEDGED = 5  # messages that a subscription keeps for sending again
SAMPLING_INTERVAL = 0.05  # s; also the shortest publishing interval
