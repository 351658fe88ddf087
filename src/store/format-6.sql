-- Format 6: what the live page reads.

-- The day's price at the end of each minute, for its chart once its journal is gone.
ALTER TABLE days ADD COLUMN closes BLOB;

CREATE INDEX events_by_type ON events (type, time, symbol);
CREATE INDEX ledger_by_id ON ledger (iif(json_valid(json), json_extract(json, '$.id'), NULL));
