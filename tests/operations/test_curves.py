import numpy as np
import pytest

from sweepwatch.monitor.store import curves, measurements, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.web.pictures import comb_spectrogram
from sweepwatch.timebase import DAY_NS, SECOND_NS


@pytest.mark.parametrize("days", [1, 40])
def test_a_long_curve_is_averaged_keeps_its_spike_and_follows_retention(tmp_path, days):
    store, step_ns = Store(tmp_path), days * DAY_NS // 4000
    values = [1000.0 if index == 1234 else 1.0 for index in range(4000)]
    measurements.add(store, [Measurement(i * step_ns, "k", {}, v) for i, v in enumerate(values)])
    [series] = measurements.find_series(store)
    curve = curves.curve(store, series, 0, 2**62)
    assert 300 < len(curve.values) <= 601
    assert (max(curve.highs), min(curve.lows), curve.values[0]) == (1000, 1, 1)
    store.execute("DELETE FROM measurements WHERE time_ns < ?", 2000 * step_ns)
    assert max(curves.curve(store, series, 0, 2**62).highs) == 1
    assert store.execute("SELECT sum(count) FROM hourly").fetchone()[0] == 2000


def test_a_string_that_has_gone_quiet_keeps_its_spectrogram(tmp_path):
    store, arrays = Store(tmp_path), {"frequency_hz": np.arange(9.0), "power_db": np.zeros(9)}
    with store.transaction():
        for stream, count in (("broken", 3), ("sound", 30)):
            for second in range(count):
                tags = {"stream": stream}
                products.add(store, "comb_spectrum", tags, second * SECOND_NS, {}, arrays)
    assert comb_spectrogram(store, "broken", 0, DAY_NS)["x"] == [0, 1, 2]
