-- Format 5. From here on, each blob of prices or returns ends in a CRC-32 of its symbol, its date and itself,
-- and `carried` has one on a line of its own. A value without one is older, which its length or its form shows.

ALTER TABLE shock_days ADD COLUMN checksum INTEGER;

-- How far `--out` and the recording had been written at the last commit, as JSON.
CREATE TABLE ends (
    output TEXT PRIMARY KEY,
    json   TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- The venue's number for what a continuous symbol last stood for.
CREATE TABLE contracts (
    symbol TEXT PRIMARY KEY,
    number INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
