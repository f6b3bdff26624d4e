-- Run 0 is the live daemon's. Other runs hold the same period processed again.

CREATE TABLE shots (
    run INTEGER NOT NULL,
    id TEXT NOT NULL,
    source TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    direction INTEGER NOT NULL,
    status TEXT NOT NULL,  -- processed, rejected or interrupted
    reason TEXT,
    pilot TEXT,            -- primary or fallback
    PRIMARY KEY (run, id)
) WITHOUT ROWID;
CREATE INDEX shots_by_time ON shots (run, source, time_ns);

-- Kept by a trigger, so that a status request never counts years of rows.
CREATE TABLE shot_counts (status TEXT PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID;
CREATE TRIGGER count_shots AFTER INSERT ON shots WHEN NEW.run = 0 BEGIN
    INSERT INTO shot_counts VALUES (NEW.status, 1) ON CONFLICT DO UPDATE SET count = count + 1;
END;

CREATE TABLE baselines (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run INTEGER NOT NULL,
    source TEXT NOT NULL,
    stream TEXT NOT NULL,
    state TEXT NOT NULL,   -- collecting, ready or retired
    time_ns INTEGER NOT NULL,
    layout TEXT NOT NULL,  -- JSON: the channels, rate and recipe its shots share
    shots TEXT NOT NULL    -- JSON list of shot ids
);

CREATE TABLE gathers (
    baseline INTEGER NOT NULL REFERENCES baselines,
    time_ns INTEGER NOT NULL,
    shot TEXT NOT NULL,
    direction INTEGER NOT NULL,
    PRIMARY KEY (baseline, time_ns, shot)
) WITHOUT ROWID;

CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    kind TEXT NOT NULL,
    tags TEXT NOT NULL,    -- JSON, keys sorted
    per_channel INTEGER NOT NULL,
    UNIQUE (run, kind, per_channel, tags)
);

CREATE TABLE origins (id INTEGER PRIMARY KEY, origin TEXT NOT NULL UNIQUE);

CREATE TABLE measurements (
    id INTEGER PRIMARY KEY AUTOINCREMENT,  -- the order of arrival, for readers that follow it
    series INTEGER NOT NULL REFERENCES series,
    time_ns INTEGER NOT NULL,
    value REAL,
    sigma REAL,
    quality INTEGER NOT NULL,
    origin INTEGER NOT NULL,
    UNIQUE (series, time_ns)
);

-- One measurement for each channel of a stream: little-endian float32, and a byte of quality.
CREATE TABLE profiles (
    series INTEGER NOT NULL REFERENCES series,
    time_ns INTEGER NOT NULL,
    origin INTEGER NOT NULL,
    qualities BLOB NOT NULL,
    value BLOB NOT NULL,
    sigma BLOB,
    UNIQUE (series, time_ns)
);

CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    sink TEXT NOT NULL,
    refusal TEXT,          -- set when the sink will never take it; it is kept, and skipped
    message TEXT NOT NULL
);
CREATE INDEX outbox_by_sink ON outbox (sink, refusal, id);

CREATE TABLE source_states (source TEXT PRIMARY KEY, state TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    actor TEXT NOT NULL,
    action TEXT NOT NULL,
    target TEXT NOT NULL
);
