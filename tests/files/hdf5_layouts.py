"""Each function fills an open HDF5 file with DATA, at 500 Hz from START_NS."""

import numpy as np

from tests.files.writers import START_NS, noise

DATA = noise(3, 2000)
STAMPS_NS = START_NS + 2_000_000 * np.arange(2000)


def silixa(file):
    file["Acoustic"] = DATA.T
    file["Acoustic"].attrs.update(
        dict.fromkeys(("Start Distance (m)", "Stop Distance (m)", "Fibre Length per Metre"), 1.0)
        | dict.fromkeys(("PulseWidth[ns]", "MeasureLength[m]", "StartPosition[m]"), 1.0)
        | dict.fromkeys(("GPSTimeStamp", "CPUTimeStamp"), "01/03/2026 12:00:00.000000 (UTC)")
        | {"SamplingFrequency[Hz]": 500, "SpatialResolution[m]": 2, "GaugeLength": 10}
        | {"Fibre Length Multiplier": 1.02, "Tags": "", "SystemInfomation.Devices1.SerialNum": "1"}
    )


def ap_sensing(file):
    file.attrs.update(AppVersion=1, FileVersion=10, OpticalChannelNumber=1)
    file["DAS"] = DATA.T
    file.create_group("Interrogator")
    for name, value in {
        "Metadata/Timestamp": b"2026-03-01T12:00:00.000Z", "Metadata/Timezone": b"UTC",
        "Metadata/TraceCount": 2000, "DAQ/PositionStart": 0.0, "DAQ/PositionEnd": 7.5,
        "DAQ/SerialNumber": b"1", "ProcessingServer/DataRate": 500.0,
        "ProcessingServer/SpatialSampling": 2.5, "ProcessingServer/GaugeLength": 10.0,
        "ProcessingServer/RadiansToNanoStrain": 1.0,
    }.items():  # fmt: skip
        file[name] = np.array([value])


def febus(file):
    source = file.create_group("fa1/Source1")
    source.attrs.update(AmpliPower=1, Hostname="fa1", WholeExtent=1, SamplingRate=1, Version="2.3")
    source["time"] = START_NS / 1e9 + np.arange(4.0)
    padded = np.pad(DATA.T, ((250, 250), (0, 0)))
    source["Zone1/StrainRate"] = [padded[first:][:1000] for first in range(0, 2000, 500)]
    source["Zone1"].attrs.update(
        Version="2.3", BlockRate=[1000], BlockOverlap=[100], GaugeLength=[10.0],
        Extent=[0, 2, 0, 999, 0, 0], Spacing=[2.5, 2, 1], Origin=[0.0, -500, 0],
    )  # fmt: skip


def unfinished_terra15(file):
    file.attrs.update(
        acoustic_bandwidth_end=1, amplifier_incoming_current=1, file_start_computer_time=1,
        file_version=4, data_product="velocity", sensing_range_start=0.0, dx=2.5, nx=3, dT=0.002,
    )  # fmt: skip
    file["velocity/data"] = np.pad(DATA.T, ((0, 500), (0, 0)))
    file["velocity/gps_time"] = np.pad(START_NS / 1e9 + np.arange(2000) / 500, (0, 500))


def optasense(file):
    raw = file.create_group("Acquisition/Raw[0]")
    raw.parent.attrs.update(
        PulseRate=5000.0, PulseWidth=1.0, NumberOfLoci=3, schemaVersion="2.0", uuid="1",
        SpatialSamplingInterval=2.5, SpatialSamplingIntervalUnit="m", StartLocusIndex=0,
        VendorCode="OptaSense",
    )  # fmt: skip
    raw["RawData"], raw["RawDataTime"] = (
        DATA.astype("i4"),
        START_NS // 1000 + 2000 * np.arange(2000),
    )
    raw["RawData"].attrs["Dimensions"] = "locus, time"
    raw["RawDataTime"].attrs.update(
        PartStartTime="2026-03-01T12:00:00.000000Z", PartEndTime="2026-03-01T12:00:03.998000Z"
    )


def optodas(file):
    file["data"] = (2 * DATA.T).astype("i2")
    for name, value in {
        "time": START_NS / 1e9, "dt": 0.002, "dx": 1.25, "dataScale": 0.5, "channels": [0, 2, 4],
        "dimensionNames": [b"time", b"distance"], "unit": b"rad/(s*m)",
    }.items():  # fmt: skip
        file[f"header/{name}"] = value


def gdr(file):
    file["DasRawData/RawData"], file["DasRawData/DasTimeArray"] = DATA.T, STAMPS_NS
    about = file.create_group("DasMetadata/Interrogator/Acquisition")
    about.attrs.update(AcquisitionSampleRate=500, SpatialSamplingInterval=2.5)


def dasdae(file):
    file.attrs["__format__"] = "DASDAE"
    patch = file.create_group("waveforms/patch")
    patch.attrs["_dims"] = "distance,time"
    patch["data"], patch["_coord_time"], patch["_coord_distance"] = DATA, STAMPS_NS, [0, 2.5, 5]


def netcdf(file):
    file["data"], file["time"], file["distance"] = DATA.T, 2 * np.arange(2000), [0, 2.5, 5]
    file["time"].attrs["units"] = "milliseconds since 2026-03-01 12:00:00"


KNOWN_TO_DASCORE = (silixa, ap_sensing, febus, unfinished_terra15, optasense)
LAYOUTS = (*KNOWN_TO_DASCORE, optodas, gdr, dasdae, netcdf)
