-- Format 2: what is still to be sent to the sinks.

-- Events that wait for their bar to close everywhere before they are routed.
CREATE TABLE unrouted (
    sequence INTEGER PRIMARY KEY,
    id       TEXT NOT NULL UNIQUE,
    json     TEXT NOT NULL
) STRICT;

-- `queued` is the host's time. A row that its sink refused for good stays, with the reason in `parked`.
CREATE TABLE outbox (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    sink     TEXT NOT NULL,
    queued   INTEGER NOT NULL,
    json     TEXT NOT NULL,
    parked   TEXT
) STRICT;
CREATE INDEX outbox_by_sink ON outbox (sink, sequence) WHERE parked IS NULL;
