-- Format 8: shocks have three windows. The stored days are rated again for them, as rate_again.rs says,
-- and `days` then loses the column `carried`.

DROP TABLE shock_days;

-- What each closed day leaves for the shocks of later ones; docs/shocks.md says what the figures mean.
-- Postcard encodes `figures`, which ends in a checksum as other blobs do.
CREATE TABLE shock_days (
    symbol  TEXT NOT NULL,
    date    TEXT NOT NULL,
    figures BLOB NOT NULL,
    PRIMARY KEY (symbol, date)
) STRICT, WITHOUT ROWID;

-- The highs and lows of the day's windows, and its latest shocks, encoded in the same way.
-- They are apart so that the figures are quick to read.
ALTER TABLE days ADD COLUMN windows BLOB;
