-- A designed sweep that a person has put in force, and the site file's sweep that it stands in for.
CREATE TABLE accepted_sweeps (
    source TEXT PRIMARY KEY,
    sweep TEXT NOT NULL,    -- JSON
    replaces TEXT NOT NULL  -- JSON
) WITHOUT ROWID;
