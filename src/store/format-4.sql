-- Format 4: the fate of each alert, mutes, and what the sinks were last sent.

-- Alerts that have left the outbox, or never got there. `decided` is the host's time, and `json` a line of `jumpwatch alerts --json`.
CREATE TABLE ledger (
    sequence INTEGER PRIMARY KEY,
    decided  INTEGER NOT NULL,
    json     TEXT NOT NULL
) STRICT;
CREATE INDEX ledger_by_time ON ledger (decided);

-- `symbols` is one name or pattern, and `until` is the host's time.
CREATE TABLE mutes (
    symbols TEXT PRIMARY KEY,
    until   INTEGER NOT NULL
) STRICT;

-- For cooldowns, episodes and open incidents.
CREATE TABLE last_sent (
    sink  TEXT NOT NULL,
    topic TEXT NOT NULL,
    json  TEXT NOT NULL,
    PRIMARY KEY (sink, topic)
) STRICT, WITHOUT ROWID;
