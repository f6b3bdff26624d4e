from fractions import Fraction

import numpy as np
import pytest

from sweepwatch.errors import InputError
from tests.files.reading import opened
from tests.files.writers import START_NS

ROWS = [[0.5, -1.25], [1500.0, 0.003], [-2.0, 7.0]]


@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [
        ("0.5 -1.25\n1.5D3 3e-3\n\n-2 7\n", 250),
        ("Schuß 12\n01.03.2026\na;b;\n0,5;−1,25;\n1500;0,003;\n;;\n-2;7;\n", 250),
        ('# Sample rate: 250 Hz\n"a","b"\n"0.5","-1.25"\n1500, 0.003\n-2,7', None),
        ("time (ms)\ta\tb\n0\t0,5\t-1,25\n4\t1500\t0,003\n8\t-2\t7\n", None),
        ('a,b\n"0,5","-1,25"\n1500,"0,003"\n-2,7\n', 250),
        (",0,1\n0,0.5,-1.25\n1,1500,0.003\n2,-2,7\n", 250),
        (",time,a,b\n0,0,0.5,-1.25\n1,0.004,1500,0.003\n2,0.008,-2,7\n", 250),
        ("Sample No.;a;b\n1;0,5;-1,25\n2;1500;0,003\n3;-2;7\n", 250),
        ("Time,a,b\nms,V,V\n0,0.5,-1.25\n4,1500,0.003\n8,-2,7\n", 250),
        ("time,a,b\n-,-,-\n0,0.5,-1.25\n0.004,1500,0.003\n0.008,-2,7\n", None),
        ("Time(s) Ch 1 Ch 2\n0 0.5 -1.25\n0.004 1500 0.003\n0.008 -2 7\n", 250),
        ("timestamp,a,b\n1772366400,.5,-1.25\n1772366400.004,1500,.003\n1772366400.008,-2,7", 250),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_text(path, text, rate_hz, encoding):
    layout, samples = opened(path, text.replace("\n", "\r\n").encode(encoding), rate_hz)
    assert pytest.approx(np.array(ROWS)) == samples.T and layout.rate_hz == Fraction(250)


def test_text_with_times_and_a_hole(path):
    rows = "".join(f"2026-03-01T12:00:00.{ms:03d}Z,{ms}.0\n" for ms in (0, 2, 4, 8))
    layout, samples = opened(path, f"time,value\n{rows}".encode())
    assert (layout.start_ns, layout.rate_hz, layout.gaps) == (START_NS, 500, 1)
    assert np.array_equal(samples[0], [0, 2, 4, np.nan, 8], equal_nan=True)
    assert opened(path, b"0,1,2,3\n5,6,7,8\n", 1)[1].tolist() == [[5], [6], [7], [8]]
    assert np.isnan(opened(path, b"Time series\nn/a\n2\n", 1)[1][0, 0])
    assert opened(path, b"1,5\n-0,25\n", 1)[1].tolist() == [[1.5, -0.25]]


def test_the_zone_of_a_time_column_counts(path):
    rows = "2026-03-01 13:00:00.000,1\n2026-03-01 13:00:00.002,2\n"
    assert opened(path, f"time (UTC+1),a\n{rows}".encode())[0].start_ns == START_NS


def test_a_missing_sample_keeps_its_place_and_numbered_headings_take_none(path):
    assert np.isnan(opened(path, b'a\n1.5\n""\n2\n', 1)[1]).tolist() == [[False, True, False]]
    assert opened(path, b"a\tb\tc\n1\t\t3\n4\t\t6\n", 1)[1][2].tolist() == [3, 6]
    assert opened(path, b"0,1,2\n0.5,6,7\n", 1)[1].tolist() == [[0.5], [6], [7]]
    assert opened(path, b"a,b,c\n0,1,2\n0.5,6,7\n", 1)[0].samples == 2


@pytest.mark.parametrize("rate_hz", [3000, 8000])
def test_times_of_six_significant_digits_stay_on_the_grid(path, rate_hz):
    rows = [f"{index / rate_hz:g},1.5" for index in range(12_000) if index != 11_000]
    layout, samples = opened(path, "\n".join(["time,a", *rows]).encode())
    assert (layout.rate_hz, layout.problem.label) == (rate_hz, "ok")
    assert np.flatnonzero(np.isnan(samples)).tolist() == [11_000]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1,5\n2,25\n", "decimal comma, or two"),
        (b"1 2\n3 4\n5", "1 values on line 3"),
        (b"1\n2\nend\n", "line 3"),
        (b"frequency_hz,power\n1,2.5\n", "spectrum"),
        (b"a,time_s\n2.5,0\n1.5,0.001\n", "put it first"),
        (b"time (days),a\n1,2.5\n", "'days'"),
        (b"time,a\ndays,V\n1,2.5\n2,3.5\n", "'days'"),
        (b"oops,1.5\n1.5,2\n", "first row"),
        (b"1.5\n#DIV/0!\n2\n", "line 2"),
        (b'"1,250",980\n"2,000",990\n', "may mark thousands"),
    ],
)
def test_refusals_name_their_cause(path, content, cause):
    with pytest.raises(InputError, match=cause):
        opened(path, content, 1000)
