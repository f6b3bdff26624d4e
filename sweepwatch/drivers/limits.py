"""What a live stream may claim. Each is well above what sites bring."""

from fractions import Fraction

from sweepwatch.errors import DeviceError

MOST_CHANNELS = 200_000
SLOWEST_HZ, FASTEST_HZ = 0.001, 1_000_000
MOST_BYTES_S = 4 * 10**9  # as float32
LARGEST_MESSAGE = 256 * 2**20
LATEST_NS = 7_258_118_400 * 10**9  # the year 2200
# Percent. Below this, the Global Seismographic Network holds data unfit for precise timing
# without a closer look (EarthScope MUSTANG, the gsn_timing metric).
MIN_TIMING_QUALITY = 60


def check_stream(channels: int, rate_hz: Fraction | float) -> None:
    if not 1 <= channels <= MOST_CHANNELS:
        raise DeviceError(f"the stream claims {channels} channels; the limit is {MOST_CHANNELS}")
    if not SLOWEST_HZ <= rate_hz <= FASTEST_HZ:
        raise DeviceError(
            f"the stream claims {float(rate_hz):g} Hz; the limits are {SLOWEST_HZ} and {FASTEST_HZ}"
        )
    if (bytes_s := float(4 * channels * rate_hz)) > MOST_BYTES_S:
        raise DeviceError(
            f"the stream claims {bytes_s / 1e9:.3g} GB/s; the limit is {MOST_BYTES_S / 1e9:g}"
        )


def check_time(time_ns: int) -> None:
    if not 0 <= time_ns < LATEST_NS:
        raise DeviceError(f"the timestamp {time_ns} ns is not between the years 1970 and 2200")
