from sweepwatch.monitor.store import measurements


def series(store, kind, **tags):
    found = measurements.find_series(store, kind, tags)
    return [each for one in found for each in measurements.read(store, one)]
