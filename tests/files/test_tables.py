import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweepwatch.drivers.tables import read_table
from sweepwatch.drivers.tables.dates import parse_times
from sweepwatch.errors import InputError
from sweepwatch.timebase import parse_time

PLAIN = "time,depth_m,well\n2026-03-01T12:00:00Z,1250.5,Sør\n2026-03-14T00:30:00Z,-0.25,B\n"
TIMES = [parse_time("2026-03-01T12:00"), parse_time("2026-03-14T00:30")]


def read(folder, content, encoding="utf-8"):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    table = read_table(path, ("time", "depth_m"), ("well",))
    wells = table.texts("well") if "well" in table else None
    return table.times_ns("time").tolist(), table.numbers("depth_m").tolist(), wells


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end, caplog):
    found = read(tmp_path, PLAIN.replace("\n", line_end), encoding)
    assert found == (TIMES, [1250.5, -0.25], ["Sør", "B"])
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\nTime;Depth (m)\n01.03.2026 12:00;1.250,5\n;\n14.03.2026 00:30;−0,25\n",
        "Log of time and depth_m\n\nTIME\tDEPTH_M\t\n3/1/2026 12:00 PM\t1 250,5\n"
        "3/14/26 12:30 AM\t-,25",
        'time,depth_m\nUTC,m\n"1 March 2026, 12:00","1,250.5"\n# a "remark\n1773448200,-2.5D-1\n',
        "# time depth_m\n2026/03/01 12:00:00   1250.5\n20260314T003000Z -0.25\n",
        "Date,Time,depth_m\n01-Mar-26,12:00,1250.5\nDate,Time,depth_m\n14/03/2026,0:30,-.25\n",
        "time (UTC+1)|depthM\n2026-03-01 13:00|1250.5\nFri, 13 Mar 2026 17:30:00 -0700|-0.25\n",
        "time (dd/mm/yyyy hh:mm UTC+1),depth (metres)\n1/3/26 13:00,1250.5\n14/3/26 1:30,-.25\n",
        "Date (mm/dd/yy),Time (UTC-1),depth_m\n3/1/26,11:00,1250.5\n3/13/26,23:30,-.25\n",
        "time_utc,Depth,DLS\n,m,°/30m\n2026-03-01 12:00,1250.5,1\n2026-03-14 0:30,-.25,2\n",
    ],
)
def test_forms_that_people_save(tmp_path, content):
    assert read(tmp_path, content)[:2] == (TIMES, [1250.5, -0.25])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,depth_m\n01/02/2026,1\n", "line 2.*day first or month first"),
        ("time,depth_m\n13/02/2026,1\n02/14/2026,1\n", "line 3.*another order"),
        ('time,depth_m\n2026-01-01,"1,250"\n', "1250 or 1.25"),
        ("time;depth_m\n2026-01-01;980\n2026-01-02;1.020\n", "line 3.*ambiguous"),
        ("time,depth_m\n2026-01-01,1,5\n", "decimal comma"),
        ("time,depth_m\n2026-01-01 10:00 CST,1\n", "time zone"),
        ("time (local),depth_m\n2026-01-01 10:00,1\n", "time zone"),
        ("time (yyyy-mm-dd hh:mm CET),depth_m\n2026-01-01 10:00,1\n", "time zone"),
        ("time,depth_m\n46082.5,1\n", "bare number"),
        ("time,depth_m\n2026-02-30,1\n", "not a date"),
        ("time,depth_m\n9999-01-01,1\n", "outside the years"),
        ("time,depth_m\n\n2026-01-01,\n", "line 3.*no value"),
        ("time,depth_m\n2026-01-01,inf\n", "not a number"),
        ("time,depth_m\n2026-01-01,1_0\n", "not a number"),
        ("time,depth (fathoms)\n2026-01-01,1\n", "cannot be in fathoms"),
        ("time,depth (m asl)\n2026-01-01,1\n", "cannot be in m asl"),
        ("time,depth (ms)\n2026-01-01,1\n", "cannot be in ms"),
        ("time,depth_m\n2026-01-01,-999.25\n", "mark for no value"),
        ("time,depth\n2026-01-01,1\n", "states no unit"),
        ("time,height_m\n2026-01-01,1\n", "no column depth_m"),
        ("time,depth_m\n,ft\n2026-01-01,1\n", "cannot be in m and in ft"),
        ("time,depth_m,Depth_M\n", "two columns"),
        ('time,depth_m,well\n2026-01-01,1,"A\n2026-01-02,2,B\n', "never closed"),
        (b"PK\x03\x04", "workbook"),
        ("\n", "empty"),
    ],
)
def test_doubt_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_names_that_look_alike_are_alike(tmp_path):
    assert read(tmp_path, PLAIN.replace("Sør", "A\u00a01\u200b"))[2] == ["A 1", "B"]


def test_densities_are_held_to_their_unit(tmp_path):
    (path := tmp_path / "layers.csv").write_text("Top,Density\nm,kg/m³\n0,1800\n")
    assert read_table(path, ("top_m", "density_kg_m3")).numbers("density_kg_m3") == [1800]
    path.write_text("top_m,density_kg_m3\n(m),(g/cm3)\n0,1.8\n")
    with pytest.raises(InputError, match="cannot be in kg/m3 and in g/cm3"):
        read_table(path, ("top_m", "density_kg_m3"))


def test_nanoseconds_and_leap_seconds():
    found = parse_times(["2016-12-31T23:59:59.999999999Z", "2016-12-31 23:59:60", "1483228800000"])
    assert (found - parse_time("2017-01-01")).tolist() == [-1, 0, 0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", ".")]),
)
def test_numbers_come_back_or_are_called_ambiguous(folder, values, style):
    delimiter, mark = style
    rows = [f"2026-01-01{delimiter}{repr(value).replace('.', mark)}" for value in values]
    try:
        found = read(folder, "\n".join([f"time{delimiter}depth_m", *rows]))[1]
    except InputError as error:
        assert "ambiguous" in str(error) or "mark for no value" in str(error)
    else:
        assert found == values


@given(
    st.binary(max_size=200)
    | st.text(max_size=100).map(lambda text: f"time,depth_m\n{text}")
    | st.text('0123456789,.;:/-+ \t\n"eTZ#mar²٣', max_size=60).map(lambda t: f"time;depth_m\n{t}")
    | st.tuples(st.integers(0, len(PLAIN)), st.text(max_size=3)).map(
        lambda edit: PLAIN[: edit[0]] + edit[1] + PLAIN[edit[0] + 1 :]
    )
)
def test_any_input_gives_a_table_or_a_clear_error(folder, content):
    try:
        times, depths, _ = read(folder, content)
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert len(times) == len(depths) and np.isfinite(depths).all()
