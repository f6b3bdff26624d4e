-- For each listen-only source on a folder stream, the last file it is finished with.
CREATE TABLE listening (
    source TEXT NOT NULL,
    stream TEXT NOT NULL,
    arrival INTEGER NOT NULL,
    PRIMARY KEY (source, stream)
) WITHOUT ROWID;
