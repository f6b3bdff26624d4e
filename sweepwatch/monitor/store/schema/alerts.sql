CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    rule TEXT NOT NULL,
    place TEXT NOT NULL,     -- JSON, keys sorted
    state TEXT NOT NULL,     -- pending, firing, acknowledged or resolved
    severity TEXT NOT NULL,
    title TEXT NOT NULL,
    text TEXT NOT NULL,
    page TEXT NOT NULL,      -- of the dashboard
    opened_ns INTEGER NOT NULL,
    seen_ns INTEGER NOT NULL,  -- when its cause was last known to hold
    fired_ns INTEGER,
    resolved_ns INTEGER,
    acknowledged_by TEXT,
    notified INTEGER NOT NULL
);
CREATE UNIQUE INDEX open_alerts ON alerts (rule, place) WHERE state != 'resolved';

CREATE TABLE silences (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    rule TEXT,               -- null for every rule
    start_ns INTEGER NOT NULL,
    stop_ns INTEGER NOT NULL,
    actor TEXT NOT NULL,
    reason TEXT NOT NULL
);

-- What the detectors have learnt, and how far they have read. JSON.
CREATE TABLE watch_memory (key TEXT PRIMARY KEY, value TEXT NOT NULL);
