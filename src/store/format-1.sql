-- Format 1. Dates are YYYY-MM-DD, and times are nanoseconds since the epoch.

CREATE TABLE instruments (
    symbol   TEXT PRIMARY KEY,
    calendar TEXT NOT NULL
) STRICT;

CREATE TABLE events (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id       TEXT NOT NULL UNIQUE,
    type     TEXT NOT NULL,
    symbol   TEXT NOT NULL,
    date     TEXT NOT NULL,
    time     INTEGER NOT NULL,
    json     TEXT NOT NULL
) STRICT;
CREATE INDEX events_by_time ON events (time);

-- What later days are judged by. `usable` holds the five-minute returns if the long-span tests
-- may use them, and `grids` the returns at each bar length.
CREATE TABLE days (
    symbol   TEXT NOT NULL,
    date     TEXT NOT NULL,
    coverage REAL NOT NULL,
    usable   BLOB,
    grids    BLOB NOT NULL,
    PRIMARY KEY (symbol, date)
) STRICT;

-- The journals of the latest days, in the order of `sequence`.
CREATE TABLE prices (
    sequence INTEGER PRIMARY KEY,
    symbol   TEXT NOT NULL,
    date     TEXT NOT NULL,
    entries  BLOB NOT NULL
) STRICT;
CREATE INDEX prices_by_day ON prices (symbol, date);

-- What is new in all journals at one commit. It is moved to `prices` now and then, so that a
-- checkpoint costs one append and not a write to each instrument's pages.
CREATE TABLE checkpoints (
    sequence INTEGER PRIMARY KEY,
    pages    BLOB NOT NULL
) STRICT;
