-- Each reprocessing of a period. Its results carry its id as their run.
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    created_ns INTEGER NOT NULL,
    request TEXT NOT NULL,  -- JSON: the period, source, baseline and settings hash asked for
    settings TEXT NOT NULL, -- JSON: the processing settings and zones themselves
    finished INTEGER NOT NULL
);
