"""Writers for the formats that came from descriptions, other libraries or the user's own words.

Each takes a path, channel × time samples, and where and when they were recorded.
"""

import struct
from dataclasses import dataclass

import h5py
import numpy as np


@dataclass(frozen=True)
class Setting:
    rate_hz: int = 500
    start_ns: int = 1_772_366_400_250_000_000
    first_m: float = 120.0
    spacing_m: float = 2.0
    delay_s: float = 0.0

    def times(self, data):
        steps_ns = np.rint(np.arange(data.shape[1]) * 1e9 / self.rate_hz).astype(np.int64)
        return (self.start_ns + steps_ns).astype("M8[ns]")

    def distances(self, data):
        return self.first_m + self.spacing_m * np.arange(len(data))

    @property
    def iso(self):
        return f"{np.datetime64(self.start_ns, 'ns').astype('M8[us]')}+00:00"


def carina(path, data, at):
    with h5py.File(path, "w") as file:
        file["Fiber"], file["ChannelMap"] = data.T, 10 + np.arange(len(data))
        file.attrs["Samplerate"], file.attrs["SamplingFrequency[Hz]"] = at.rate_hz, 20_000
        file.attrs["StartTime"] = at.start_ns // 1000
        file.attrs["SpatialResolution[m]"] = at.spacing_m
        file.attrs["Start Distance (m)"] = at.first_m - 10 * at.spacing_m


def odh4(path, data, at):
    with h5py.File(path, "w") as file:
        file["raw_data"] = data
        file.attrs["starttime"], file.attrs["sampling rate Hz"] = at.iso, at.rate_hz
        file.attrs["channel spacing m"] = at.spacing_m
        file.attrs["channel_start"] = at.first_m / at.spacing_m


def uptech(path, data, at):
    with h5py.File(path, "w") as file:
        file["Acquisition/Time"] = at.times(data).astype(np.int64) / 1e9
        samples = file.create_dataset("Acquisition/StrainRate", data=data.T)
        samples.attrs.update(acquisition_frequency=at.rate_hz, sampling_interval=at.spacing_m)


def ai4eps(path, data, at):
    with h5py.File(path, "w") as file:
        samples = file.create_dataset("data", data=data)
        samples.attrs.update(begin_time=at.iso, dt_s=1 / at.rate_hz, dx_m=at.spacing_m)


def labelled(data, at):
    import xarray

    return xarray.DataArray(data, {"distance": at.distances(data), "time": at.times(data)})


def xarray_netcdf(path, data, at):
    labelled(data, at).to_netcdf(path, engine="h5netcdf")


def classic_netcdf(path, data, at):
    labelled(data, at).T.to_netcdf(path, engine="scipy")


def xdas_interpolated(path, data, at):
    import xdas

    coords = {
        name: {"tie_indices": [0, len(each) - 1], "tie_values": each[[0, -1]]}
        for name, each in (("time", at.times(data)), ("distance", at.distances(data)))
    }
    xdas.DataArray(data.T, coords).to_netcdf(path)


def xdas_sampled(path, data, at):
    import xdas

    coords = {
        name: {
            "tie_values": each[:1],
            "tie_lengths": [len(each)],
            "sampling_interval": each[1] - each[0],
        }
        for name, each in (("distance", at.distances(data)), ("time", at.times(data)))
    }
    xdas.DataArray(data, coords).to_netcdf(path)


def sintela(path, data, at, lost=()):
    """Version 3, in packets of 100 samples."""
    with path.open("wb") as file:
        for first in (each for each in range(0, data.shape[1], 100) if each not in lost):
            start_ns = at.start_ns + first * 10**9 // at.rate_hz
            sizes = first, start_ns, len(data), 100, at.rate_hz, at.spacing_m, 6.0
            channels = round(at.first_m / at.spacing_m), 1
            head = struct.pack("<IIIQQIIfff4xII", 0x11223344, 96, 3, *sizes, *channels)
            file.write(
                head.ljust(96, b"\0") + data[:, first : first + 100].T.astype("<f4").tobytes()
            )


def su(path, data, at, order="<", per_record=None):
    """Its clock has whole seconds. Each record is a second after the last."""
    start = np.datetime64(at.start_ns, "ns").astype("M8[s]").item().timetuple()
    with path.open("wb") as file:
        for number, row in enumerate(data):
            record, channel = divmod(number, per_record or len(data))
            head = bytearray(240)
            struct.pack_into(f"{order}i", head, 8, record + 1)
            x_cm = round(100 * (at.first_m + channel * at.spacing_m))
            struct.pack_into(f"{order}h8xi", head, 70, -100, x_cm)
            sampling = round(1000 * at.delay_s), len(row), 10**6 // at.rate_hz
            struct.pack_into(f"{order}h4xHH", head, 108, *sampling)
            clock = start.tm_year, start.tm_yday, start.tm_hour, start.tm_min, start.tm_sec + record
            struct.pack_into(f"{order}5h", head, 156, *clock)
            file.write(head + row.astype(f"{order}f4").tobytes())


def through_obspy(name):
    def write(path, data, at):
        import obspy

        about = {"sampling_rate": at.rate_hz, "starttime": obspy.UTCDateTime(ns=at.start_ns)}
        kind = np.int32 if name == "GSE2" else np.float32
        traces = [
            obspy.Trace(row.astype(kind), about | {"station": f"G{number}", "channel": "GPZ"})
            for number, row in enumerate(data)
        ]
        obspy.Stream(traces).write(str(path), name)

    return write


# Each writer, and which of a Setting's fields its format can state, besides the rate.
_ALL, _SPACED, _TIMED = (
    ("start_ns", "first_m", "spacing_m"),
    ("start_ns", "spacing_m"),
    ("start_ns",),
)
WRITERS = {
    "Carina": (carina, _ALL),
    "ODH4": (odh4, _ALL),
    "Uptech": (uptech, _SPACED),
    "AI4EPS": (ai4eps, _SPACED),
    "xarray": (xarray_netcdf, _ALL),
    "classic netCDF": (classic_netcdf, _ALL),
    "xdas interpolated": (xdas_interpolated, _ALL),
    "xdas sampled": (xdas_sampled, _ALL),
    "Sintela": (sintela, _ALL),
    "SU": (su, ("first_m", "spacing_m")),
    **{name: (through_obspy(name), _TIMED) for name in ("SLIST", "TSPAIR", "GSE2", "SH_ASC")},
}
