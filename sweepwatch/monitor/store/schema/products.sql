-- Results that are not one number: spectra, events with their waveforms, sections, maps.
CREATE TABLE products (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    tags TEXT NOT NULL,   -- JSON, keys sorted
    time_ns INTEGER NOT NULL,
    facts TEXT NOT NULL,  -- JSON
    figure BLOB,          -- PNG
    arrays BLOB,          -- NumPy .npz
    UNIQUE (kind, tags, time_ns)
);
CREATE INDEX products_by_time ON products (kind, time_ns);
