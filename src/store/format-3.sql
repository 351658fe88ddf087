-- Format 3.

-- Without it, replacing one instrument's day reads the events of all the others.
CREATE INDEX events_by_symbol ON events (symbol, time);
