"""The commands that operate a site, when things are not as they should be."""

import json

import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.export import export
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from tests.sites import write_site


def test_export_lists_a_values_shots_and_says_why_it_has_nothing(tmp_path, capsys):
    value = Measurement(1, "dt_s", {}, 1.0, origin={"shots": ["a", "b"]})
    measurements.add(Store(write_site(tmp_path).data_dir), [value])
    export(tmp_path, as_json=True)
    assert json.loads(capsys.readouterr().out)["shots"] == ["a", "b"]
    with pytest.raises(InputError, match="no reprocessing run 7"):
        export(tmp_path, run=7)
    with pytest.raises(InputError, match="no dt_s per channel: leave out --channels"):
        export(tmp_path, "dt_s", channels=True)
