-- Each hour of each series in one row, so that a year of two-second values plots at once.
CREATE TABLE hourly (
    series INTEGER NOT NULL,
    hour INTEGER NOT NULL,  -- since 1970
    count INTEGER NOT NULL,
    last_ns INTEGER NOT NULL,
    total REAL NOT NULL,
    total_sigma REAL NOT NULL,
    low REAL NOT NULL,
    high REAL NOT NULL,
    PRIMARY KEY (series, hour)
) WITHOUT ROWID;

CREATE TRIGGER add_to_hour AFTER INSERT ON measurements WHEN NEW.value IS NOT NULL BEGIN
    INSERT INTO hourly VALUES (
        NEW.series, NEW.time_ns / 3600000000000, 1, NEW.time_ns,
        NEW.value, coalesce(NEW.sigma, 0), NEW.value, NEW.value
    ) ON CONFLICT DO UPDATE SET
        count = count + 1, last_ns = max(last_ns, excluded.last_ns),
        total = total + excluded.total, total_sigma = total_sigma + excluded.total_sigma,
        low = min(low, excluded.low), high = max(high, excluded.high);
END;

-- Retention removes the oldest first, so an hour goes with its last value.
CREATE TRIGGER drop_hour AFTER DELETE ON measurements BEGIN
    DELETE FROM hourly
    WHERE series = OLD.series AND hour = OLD.time_ns / 3600000000000 AND last_ns = OLD.time_ns;
END;
