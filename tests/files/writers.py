"""Files made by other people's libraries, or byte by byte from the standards."""

import gzip
import struct

import h5py
import numpy as np

from sweepwatch.timebase import parse_time

START_NS = parse_time("2026-03-01T12:00:00Z")


def noise(channels, samples, seed=0):
    return np.random.default_rng(seed).integers(-3000, 3000, (channels, samples)).astype("f4")


def write_prodml(path, data, rate_hz=1000, start_ns=START_NS, stamps_us=None, by_locus=False):
    if stamps_us is None:
        stamps_us = start_ns // 1000 + np.rint(np.arange(data.shape[1]) * 1e6 / rate_hz).astype(int)
    with h5py.File(path, "w") as file:
        raw = file.create_group("Acquisition/Raw[0]")
        raw.parent.attrs.update(SpatialSamplingInterval=2.0, GaugeLength=10.0)
        raw.attrs.update(OutputDataRate=rate_hz, RawDataUnit="rad")
        raw["RawData"], raw["RawDataTime"] = data if by_locus else data.T, stamps_us
        raw["RawData"].attrs["Dimensions"] = ["locus", "time"] if by_locus else ["time", "locus"]
    return path


def write_miniseed(path, pieces, rate_hz=1000):
    """Pieces are a station, seconds after the start, samples, and perhaps a rate of its own."""
    import obspy

    start = obspy.UTCDateTime(ns=START_NS)
    with path.open("wb") as file:
        for station, after_s, samples, *own_hz in pieces:
            header = {"network": "XX", "station": station, "channel": "GPZ"}
            header |= {
                "sampling_rate": own_hz[0] if own_hz else rate_hz,
                "starttime": start + after_s,
            }
            obspy.Trace(samples.astype("i4"), header).write(file, "MSEED", reclen=512)
    return path


def segy_bytes(data, order=">", binary=(), trace=lambda _: (), text=b"", extra=b""):
    """`binary` and what `trace(index)` gives are (byte, struct code, value) to override."""

    def header(size, base, fields):
        raw = bytearray(size)
        for byte, code, value in fields:
            struct.pack_into(order + code, raw, byte - base, value)
        return bytes(raw)

    count = data.shape[1] % 2**16
    usual = (3217, "H", 1000), (3221, "H", count), (3225, "h", 5)
    parts = [text.ljust(3200), header(400, 3201, (*usual, *binary)), extra]
    for index, row in enumerate(data):
        parts.append(header(240, 1, ((115, "H", count), (117, "H", 1000), *trace(index))))
        parts.append(row.astype(row.dtype.newbyteorder(order)).tobytes())
    return b"".join(parts)


def seg2_bytes(data, strings=lambda _: (), order="<"):
    def block(texts):
        packed = b"".join(struct.pack(f"{order}H", len(t) + 3) + t.encode() + b"\0" for t in texts)
        return packed + b"\0" * (4 - len(packed) % 4 + 4)

    about = block(["ACQUISITION_DATE 1/MAR/2026", "ACQUISITION_TIME 12:00:00"])
    offset, pointers, traces = 32 + 4 * len(data) + len(about), [], b""
    for index, row in enumerate(data):
        texts = block(["SAMPLE_INTERVAL 0.001", *strings(index)])
        head = struct.pack(f"{order}HHIIB", 0x4422, 32 + len(texts), 4 * len(row), len(row), 4)
        pointers.append(offset + len(traces))
        traces += head.ljust(32, b"\0") + texts + row.astype(f"{order}f4").tobytes()
    terminators = b"\1\0\0\1\n"  # of a string and of a line, each after its length
    head = struct.pack(f"{order}HHHH24s", 0x3A55, 1, 4 * len(data), len(data), terminators)
    return head + struct.pack(f"{order}{len(data)}I", *pointers) + about + traces


def write_tdms(path, data, about=lambda _: {}, root=None):
    """In two segments. `about(index)` overrides a channel's properties."""
    from nptdms import ChannelObject, RootObject, TdmsWriter

    usual = {"wf_increment": 0.002, "wf_start_time": np.datetime64(START_NS // 1000, "us")}
    channels = [(str(n), np.array_split(row, 2), usual | about(n)) for n, row in enumerate(data)]
    with TdmsWriter(path) as file:
        first = [ChannelObject("g", name, parts[0], own) for name, parts, own in channels]
        file.write_segment([RootObject(root), *first])
        file.write_segment([ChannelObject("g", name, parts[1]) for name, parts, _ in channels])
    return path


def segd_bytes(data, header=lambda _: {}, second=0, maker=0):
    """Revision 2, format 8058, 1 kHz. `header(index)` gives bytes of a trace's, by offset."""
    general = bytes.fromhex(
        f"00018058000000000000 26 1060 1200{second:02} {maker:02x}0000000000 10 00000000 0101"
    )
    channel_set = bytes.fromhex(f"0101 0000 {len(data[0]) // 2:04x} 0000 {len(data):04d}")
    parts = [block.ljust(32, b"\0") for block in (general, bytes(10) + b"\2", channel_set)]
    for index, row in enumerate(data):
        raw = bytearray(20 + 2 * 32)
        for at, value in ({9: b"\2", 27: len(row).to_bytes(3)} | header(index)).items():
            raw[at : at + len(value)] = value
        parts += [raw, row.astype(">f4").tobytes()]
    return b"".join(parts)


def samples_of_each_family(folder):
    """Small, valid files by family."""
    from scipy.io import wavfile

    data, path = noise(3, 80), folder / "sample"
    wavfile.write(path, 1000, data.T)
    files = {"wav": path.read_bytes()}
    np.savetxt(path, np.c_[np.arange(80) / 1000, data.T], "%g", ",", header="time,a,b,c")
    files["text"] = path.read_bytes()
    files["tdms"] = write_tdms(path, data).read_bytes()
    files["hdf5"] = write_prodml(path, data).read_bytes()
    files["miniseed"] = write_miniseed(path, [(n, 0, data[int(n)]) for n in "012"]).read_bytes()
    files |= {"segy": segy_bytes(data), "seg2": seg2_bytes(data), "segd": segd_bytes(data)}
    return files | {"gzip": gzip.compress(files["seg2"], mtime=0)}, data
