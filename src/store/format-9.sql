-- Format 9: what wrong stamps have left is set aside, and no longer deleted.

-- What each instrument's guard against wrong stamps has to remember across a restart.
CREATE TABLE doubts (
    symbol TEXT PRIMARY KEY,
    json   TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- The events and prices that a `status` has taken back. Nothing reads them but people.
CREATE TABLE set_aside (
    sequence INTEGER PRIMARY KEY,
    status   TEXT NOT NULL,     -- The id of that status.
    time     INTEGER NOT NULL,  -- Its time, by which --retention removes the row.
    symbol   TEXT NOT NULL,
    kind     TEXT NOT NULL,     -- 'event', or 'prices' for a day's list of journal entries.
    json     TEXT NOT NULL
) STRICT;
