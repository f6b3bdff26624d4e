from dataclasses import replace

import numpy as np
import obspy
import pytest
import segyio

from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.writing import Outgoing, write_miniseed, write_segy
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.store.gathers import GatherFile
from tests.files.writers import START_NS
from tests.sites import OfflineSite
from tests.support import json_rows, refusal


def test_stored_gathers_are_read_back_by_segyio_and_obspy(tmp_path):
    site = OfflineSite(tmp_path, {})
    site.shoot(0.1, 1), site.shoot(0.2, -1)
    shot = site.manifest(0.2)
    file = GatherFile(site.store.gather_path(0, shot.id, "das"))
    file.finish([replace(file.header(), flags=np.uint8(np.arange(24) == 3))])
    stored = file.read()
    traces, rate_hz = stored.traces[:, stored.grid.lead :], stored.grid.rate_hz

    def exported(*options):
        rows = json_rows("export-gathers", tmp_path, "--out", tmp_path / "out", *options)
        return [row["file"] for row in rows if row["stream"] == "das"]

    (path,) = exported()
    with segyio.open(path, ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], traces) and segyio.dt(file) == 1e6 / rate_hz
        depths_m = geometry_of(site.site.streams["das"]).depths_m
        assert file.attributes(41)[:] / -100 == pytest.approx(depths_m, abs=0.005)
        assert file.header[0][73] / 100 == site.site.sources["sov1"].x_m
        assert np.flatnonzero(file.attributes(29)[:] == 2).tolist() == [3]
    assert np.array_equal([trace.data for trace in obspy.read(path)], traces)
    assert open_recording(tmp_path / path).layout.start_ns == shot.time_ns // 1000 * 1000

    stream = obspy.read(exported("--format", "miniseed", "--since", "2000-01-01")[1])
    assert np.array_equal([trace.data for trace in stream], np.delete(traces, 3, axis=0))
    stats = stream[3].stats
    assert (stats.station, stats.sampling_rate) == ("00004", rate_hz)
    assert abs(stats.starttime.ns - shot.time_ns) < 1000
    assert len(exported("--baseline")) == 2
    assert "nobody" in refusal("export-gathers", tmp_path, "--out", tmp_path, "--source", "nobody")


def test_a_rate_that_segy_cannot_state_moves_no_arrival(tmp_path):
    def pulse(times_s):
        return np.exp(-(((times_s - 1.9) / 0.02) ** 2)) * np.cos(500 * (times_s - 1.9))

    trace = pulse(np.arange(3000) / 1500)[None]
    gather = Outgoing(START_NS, 1500, 3000, lambda _: trace, [True], None, np.zeros((1, 3)), ())
    for write in (write_segy, write_miniseed):
        write(tmp_path / "gather", gather)
        (found,) = obspy.read(tmp_path / "gather")
        assert found.data == pytest.approx(pulse(found.times()), abs=1e-4)
