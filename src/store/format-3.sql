-- Format 3.

-- Without it, replacing one instrument's day reads the events of all the others.
CREATE INDEX events_by_symbol ON events (symbol, time);

-- What each closed day leaves for the shocks of later ones; docs/shocks.md says what the figures mean.
CREATE TABLE shock_days (
    symbol      TEXT NOT NULL,
    date        TEXT NOT NULL,
    bar_seconds INTEGER NOT NULL,
    peak        REAL,
    largest     REAL NOT NULL,
    PRIMARY KEY (symbol, date)
) STRICT, WITHOUT ROWID;

-- As JSON: the running means, the last bars and any open episode. It is apart so that the peaks are quick to read.
ALTER TABLE days ADD COLUMN carried TEXT;

CREATE INDEX shocks_by_time ON events (time) WHERE type IN ('shock', 'market_shock');
