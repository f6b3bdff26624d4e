-- What the passive methods have learnt of a well: references, baselines and calibrations.
CREATE TABLE well_states (
    tags TEXT NOT NULL,   -- JSON, keys sorted
    name TEXT NOT NULL,
    state TEXT NOT NULL,  -- JSON
    PRIMARY KEY (name, tags)
) WITHOUT ROWID;
