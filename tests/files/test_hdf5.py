import h5py
import numpy as np
import pytest

from sweepwatch.drivers.formats import open_recording
from sweepwatch.errors import InputError
from sweepwatch.quality import Quality
from tests.files.hdf5_layouts import DATA, KNOWN_TO_DASCORE, LAYOUTS, silixa, unfinished_terra15
from tests.files.reading import opened
from tests.files.writers import START_NS, write_prodml


@pytest.mark.parametrize("write", LAYOUTS)
def test_layouts_give_what_was_written_and_agree_with_dascore(tmp_path, write):
    with h5py.File(path := tmp_path / "recording.h5", "w") as file:
        write(file)
    layout, samples = opened(path)
    assert np.array_equal(samples, DATA) and layout.start_ns == START_NS
    assert (layout.rate_hz, layout.gaps, layout.problem) == (500, 0, Quality.OK)
    assert layout.unfinished == (write is unfinished_terra15)
    if write not in KNOWN_TO_DASCORE:
        assert layout.spacing_m == 2.5
        return
    import dascore

    patch = dascore.read(path)[0].transpose("distance", "time")
    assert np.array_equal(patch.data, DATA)
    assert patch.get_coord("time").min().astype(int) == START_NS
    assert layout.spacing_m == pytest.approx(patch.get_coord("distance").step)


def test_a_gauge_length_that_was_never_set_is_none(path):
    with h5py.File(path, "w") as file:
        silixa(file)
        file["Acoustic"].attrs["GaugeLength"] = -1
    assert opened(path)[0].gauge_length_m is None


def test_timestamps_that_count_from_zero_are_not_taken_for_seconds(path):
    write_prodml(path, DATA, stamps_us=1000 * np.arange(2000))
    assert (opened(path)[0].rate_hz, opened(path)[0].start_ns) == (1000, None)
    with h5py.File(path, "a") as file:
        file["Acquisition/Raw[0]/RawData"].attrs["PartStartTime"] = "2026-03-01T12:00:00Z"
    assert opened(path)[0].start_ns == START_NS

    with h5py.File(path, "w") as file:
        file["data"], file["time"] = DATA, np.arange(2000)
    with pytest.raises(InputError, match="unit of the timestamps in /time"):
        open_recording(path)
    with h5py.File(path, "a") as file:
        file["time"].attrs["units"] = "ms"
    assert opened(path)[0].rate_hz == 1000


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("Acquisition/Processed/Spectra[0]/SpectraData", (4, 4, 4), "holds spectra"),
        ("Acquisition/Processed/Fbe[0]/FbeData[0]", (4, 4), "band energies"),
        ("picture", (4, 4), "no time series.*picture"),
        ("Acoustic", (10**10, 10**5), "claims"),
        ("Acoustic", (10**15, 10**3), "limits are"),
    ],
)
def test_hdf5_without_a_time_series(path, name, shape, cause):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, shape, "i2", chunks=True).attrs["SamplingFrequency[Hz]"] = 1000
    with pytest.raises(InputError, match=cause):
        open_recording(path)
