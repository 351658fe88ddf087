-- Format 10: a mute has a start and a reason, and stays after its end for digests and dry runs.

ALTER TABLE mutes RENAME TO older_mutes;

-- `symbols` is one name or pattern. `start` and `until` are the host's times.
CREATE TABLE mutes (
    symbols TEXT NOT NULL,
    until   INTEGER NOT NULL,
    start   INTEGER NOT NULL,
    reason  TEXT
) STRICT;

-- Nothing says when an older mute began, so it starts now.
INSERT INTO mutes SELECT symbols, until, min(until, unixepoch() * 1000000000), NULL FROM older_mutes;
DROP TABLE older_mutes;
