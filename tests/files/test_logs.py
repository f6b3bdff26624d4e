"""What a table says of its units, names, zones and gaps, through the commands that read one."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
import typer
from typer.testing import CliRunner

from sweepwatch import textfile
from sweepwatch.drivers import tables
from sweepwatch.drivers.tables import read_table
from sweepwatch.drivers.tables.logs import Log, LogOptions
from sweepwatch.errors import InputError
from sweepwatch.monitor.alerts.replay import read_series
from sweepwatch.monitor.cli.imaging.tomography import tomography
from sweepwatch.monitor.cli.passive.pressure import import_gauge
from sweepwatch.monitor.settings.geometry import geometry_of, placement_doubts
from sweepwatch.monitor.settings.streams import OptoDasStream
from sweepwatch.monitor.store import measurements, outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import SECOND_NS, parse_time
from tests.sites import write_site

T0, T1 = "2026-03-01 00:00", "2026-03-01 01:00"
HOUR_NS = 3600 * SECOND_NS


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return save


class Gauge:
    def __init__(self, folder):
        self.folder, self.site = folder, write_site(folder, mqtt={"host": "127.0.0.1"})
        self.store = Store(self.site.data_dir)

    def take(self, log, *options):
        [row], self.told = run(import_gauge, self.folder, log, "--gauge", "head", *options)
        return row

    def stored(self):
        """Hours after T0, and kPa."""
        return [
            ((each.time_ns - parse_time(T0)) / HOUR_NS, each.value and round(each.value / 1e3, 3))
            for series in measurements.find_series(self.store)
            for each in measurements.read(self.store, series)
        ]


@pytest.fixture
def gauge(tmp_path):
    return Gauge(tmp_path)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"Timestamp,Pressure (kPa)\n{T0},4800\n", ""),
        (f"time,value (MPa abs)\n{T0},4.8\n", "--unit MPa"),
        (f"time,value [mbar]\n{T0},48000\n", ""),
        (f"time,value (bar(g))\n{T0},48\n", ""),
        (f"Date Time,WHP_kPa_Avg,T_degC\n{T0},4800,9\n", "--column WHP"),
        (f"time,value_kpa,event\n{T0},4800,\n{T0},4800,shut in\n", ""),
        (f"time,value,units\n{T0},48,barg\n", ""),
        (f"Units: psi\ntime,value\n{T0},696.18114\n", ""),
        (f"When,P\n{T0},4800\n", "--unit kPa --column P --column time=When"),
        (f'"TOA5","W"\nTIMESTAMP,RECORD,WHP\nTS,RN,kPa\n,,Avg\n"{T0}:00",0,4800\n', "--column WHP"),
        ('#,"Date Time, GMT-07:00","Pres, kPa (LGR S/N: 1)"\n1,02/28/26 05:00:00 PM,4800\n',
         "--column Pres"),
        (f"tag,time,value,uom\nTT-1,{T0},31,degC\nPT-1,{T0},4800,kPa\n", "--tag PT-1"),
        ("time,timezone,value\n2026-02-28 17:00,UTC-7,4800\n", "--unit kPa"),
        ("time,zone,value\n2026-03-01 01:00,Europe/Oslo,4800\n", "--unit kPa"),
        ("time,tz,value\n2026-02-28 17:00,MST,4800\n", "--unit kPa --timezone America/Edmonton"),
        ("# All times are in UTC+05:30\ntime,value_kpa\n2026-03-01 05:30,4800\n", ""),
        (f"time,value\n{T0},4800\nEnd of report\n", "--unit kPa"),
    ],
)  # fmt: skip
def test_logs_as_they_are_exported(gauge, saved, text, options):
    assert gauge.take(saved(text), *options.split())["rows"] == 1
    assert gauge.stored() == [(0, 4800)]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (f"time,value (mbar)\n{T0},1\n", "--unit bar", "in mbar, not in bar"),
        (f"time,value (MPa abs)\n{T0},1\n", "--unit kPa", "not in kPa"),
        (f"time,value\n,psi\n{T0},1\n", "--unit kPa", "in psi, not in kPa"),
        (f"time,value,unit\n{T0},1,psi\n", "--unit kPa", "in psi, not in kPa"),
        (f"time,value (bar)\n,psi\n{T0},1\n", "", "cannot be in bar and in psi"),
        (f"time,value (pieze)\n{T0},1\n", "--unit kPa", "no known unit"),
        (f"time,value\nUTC,pieze\n{T0},1\n", "--unit kPa", "no known unit"),
        (f"time,value (°C)\n{T0},1\n", "--unit degF", "not in degF"),
        (f"time,value (m)\n{T0},1\n", "", "holds a length"),
        (f"time,value (MMscf/d)\n{T0},1\n", "", "volume rate.*density"),
        (f"time,value (Sm³)\n{T0},1\n", "", "volume.*density"),
        (f"time,value (tons/day)\n{T0},1\n", "", "metric tonnes"),
        (f"time,value (MT)\n{T0},1\n", "", "metric tonnes"),
        (f"time,WH_T\n{T0},1\n", "--column WH_T", "states no unit"),
        (f"time,pressure,temperature\n{T0},1,2\n", "--unit degC", "value=HEADING"),
        (
            "time,value (t)\n" + "".join(f"2026-03-0{d},{50 + d % 2}\n" for d in range(1, 7)),
            "",
            "no running total",
        ),
        (f"time,value\n{T0},1\n", "", "states no unit"),
        (f"tag,time,value\nPT,{T0},1\nTT,{T1},2\n", "--unit kPa", "--tag among PT, TT"),
        (f"item,time,value\nPT,{T0},1\nTT,{T0},2\n", "--unit kPa", "several series"),
        (f"time,tz,value\n{T0},CST,1\n", "--unit kPa", "--timezone"),
        (f"time (UTC+1),value\n{T0},1\n", "--unit kPa --timezone UTC", "not in UTC"),
        ("time,value\n2026-03-08 02:30,1\n", "--unit kPa --timezone America/Edmonton", "skipped"),
        (f"time,value\n{T0},Open\n", "--unit kPa", "not a number"),
        (f"time,value\n{T0},1\n2026-02-30,1\n", "--unit kPa", "line 3"),
    ],
)
def test_a_refused_log_stores_nothing(gauge, saved, text, options, cause):
    with pytest.raises(InputError, match=cause):
        gauge.take(saved(text), *options.split())
    assert gauge.stored() == []


@pytest.mark.parametrize(
    ("unit", "written", "kind", "stored"),
    [
        ("t/d", 864, "injection_kg_s", 10),
        ("tonnes CO2 per day", 864, "injection_kg_s", 10),
        ("kg/min", 600, "injection_kg_s", 10),
        ("kg h-1", 36000, "injection_kg_s", 10),
        ("lbm/hr", 3600, "injection_kg_s", 0.45359237),
        ("kt/yr", 315.576, "injection_kg_s", 10),
        ("tCO₂", 1.5, "injected_kg", 1500),
        ("short tons", 1, "injected_kg", 907.18474),
        ("°F", -40, "temperature_c", -40),
        ("deg F Avg", 212, "temperature_c", 100),
        ("K", 300, "temperature_c", 26.85),
        ("Celsius", 31, "temperature_c", 31),
    ],
)
def test_injection_and_temperature_in_field_units(gauge, saved, unit, written, kind, stored):
    for text in (f"time,value ({unit})\n{T0},{written}", f"time,value,unit\n{T1},{written},{unit}"):
        assert gauge.take(saved(text))["kind"] == kind
        assert read_series(saved(text), kind)[0].point.value == pytest.approx(stored)
    [series] = measurements.find_series(gauge.store)
    values = [each.value for each in measurements.read(gauge.store, series)]
    assert values == pytest.approx([stored] * 2)


def test_markers_bad_cells_and_bad_rows_are_gaps(gauge, saved, caplog):
    cells = ["4800,Good", "-999.25,", "-9999,", "Bad Input,", "NAN,", "12,Bad", "7,", "1e38,"]
    rows = [f"2026-03-01 0{hour}:00,{cell}" for hour, cell in enumerate(cells)]
    row = gauge.take(saved("\n".join(["time,value_kpa,quality", *rows])), "--null", 7)
    assert (row["rows"], row["gaps"]) == (8, 7)
    assert [value for _, value in gauge.stored()] == [4800, *[None] * 7]
    assert "line 5, column value: 'Bad Input'" in caplog.text
    sent = [entry.message["quality"] for entry in outbox.waiting(gauge.store, "mqtt")]
    assert sent == ["ok", *["gap"] * 7]


@pytest.mark.parametrize("step_minutes", [60, 30, 7, -20])
def test_the_repeated_hour(gauge, saved, step_minutes, monkeypatch):
    monkeypatch.setattr(tables, "_PIECE_CELLS", 1)
    middle, zone = datetime(2026, 11, 1, 8, tzinfo=UTC), ZoneInfo("America/Edmonton")
    times = [middle + timedelta(minutes=step_minutes * k) for k in range(-10, 15)]
    rows = [f"{each.astimezone(zone):%F %R},{k + 1}" for k, each in enumerate(times)]
    log = saved("\n".join(["time,value (kPa)", *rows]))
    distinct = len({row[:16] for row in rows})
    row = gauge.take(log)
    assert (row["rows"], row["repeated"]) == (distinct, 25 - distinct)
    assert distinct == 25 or f"{25 - distinct} of 25 rows repeat a time" in gauge.told
    assert gauge.take(log, "--timezone", zone.key, "--replace")["removed"] == distinct
    hours = [(each.timestamp() * 1e9 - parse_time(T0)) / HOUR_NS for each in times]
    assert np.allclose(gauge.stored(), sorted(zip(hours, range(1, 26), strict=True)), 0, 1e-6)


def test_a_wrong_import_is_told_of_and_replaced_but_live_readings_stay(gauge, saved):
    live = measurements.Measurement(parse_time(T0) + 60, "pressure_pa", {"gauge": "head"}, 5e6)
    measurements.add(gauge.store, [live])
    log = saved(f"time,value\n{T0},4800\n{T1},4801\n")
    gauge.take(log, "--unit", "psi")
    assert gauge.take(log, "--unit", "psi")["already_stored"] == 2
    row = gauge.take(log, "--unit", "kPa")
    assert (row["rows"], row["differing"]) == (0, 2) and "--replace" in gauge.told
    assert gauge.take(log, "--unit", "kPa", "--replace")["rows"] == 2
    assert [value for _, value in gauge.stored()] == [4800, 5000, 4801]
    hourly = gauge.store.execute("SELECT count, low, high FROM hourly ORDER BY hour")
    assert list(map(tuple, hourly)) == [(2, 4.8e6, 5e6), (1, 4.801e6, 4.801e6)]


def test_a_workbook(gauge, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes, for the reader"])
    for name, value in (("A", 48), ("B", 1)):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Time", "Pressure (bar)"])
        for hour in (0, 1):
            at = datetime.fromisoformat(f"2026-03-01 0{hour}:00")
            sheet.append([at.date(), at.time(), value + hour / 8])
    book.save(path := tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="sheets A, B"):
        gauge.take(path)
    gauge.take(path, "--sheet", "A")
    assert gauge.stored() == [(0, 4800), (1, 4812.5)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_last_piece_settles_how_the_first_is_read(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(tables, "_PIECE_CELLS", 1)
    monkeypatch.setattr(textfile, "_PIECE", 64)
    rows = [f"{day:02}/02/2026 12:00\t1,250" for day in range(1, 13)] + ["13/02/2026 12:00\t0,5"]
    (path := tmp_path / "log.txt").write_bytes(
        "\r\n".join(["Sør", "time\tvalue", *rows]).encode(encoding)
    )
    first, last = Log(path, LogOptions()).pieces()
    assert first.times_ns[0] == parse_time("2026-02-01T12:00") and set(first.values) == {1.25}
    assert last.table.lines == [13, 14, 15]


def test_a_series_is_converted_to_the_unit_of_its_rule(saved):
    path = saved(f"time,value (MPa),sigma (kPa)\n{T0},9,20\n{T1},-9999,\n")
    assert [each.point[:2] for each in read_series(path, "pressure_pa")] == [(9e6, 2e4)]
    assert read_series(path)[0].point[:2] == (9, 0.02)
    with pytest.raises(InputError, match="holds a pressure, and the rule is on dt_s"):
        read_series(path, "dt_s")
    [sample] = read_series(saved(f"time,value,sigma\n,µs,\n{T0},50,2\n"), "dt_s")
    assert sample.point[:2] == pytest.approx((5e-5, 2e-6))
    assert read_series(saved(f"time,value (%)\n{T0},2\n"), "dvv")[0].point.value == 0.02


@pytest.mark.parametrize(
    ("name", "heading", "value"),
    [
        ("top_m", "Top (ft)", 0.6096), ("top_m", "top_km", 2000), ("top_m", "TopFeet", 0.6096),
        ("vp_m_s", "Vp [km/s]", 2000), ("vp_m_s", "vp_ft_s", 0.6096), ("time_s", "Time, ms", 2e-3),
        ("density_kg_m3", "RHOB (g/cm³)", 2000), ("p1_s_km", "p1 (µs/m)", 2e-3),
        ("azimuth_deg", "Azi (rad)", 114.59156), ("azimuth_deg", "AZI", 2),
        ("vp_m_s", "vp_m_s", 2), ("vp_m_s", "Vp (km s⁻¹)", 2000), ("p1_s_km", "P1 S KM", 2),
        ("outer_radius_m", "Outer radius (in)", 0.0508), ("snr", "SNR (dB)", 1.258925),
    ],
)  # fmt: skip
def test_units_are_converted(saved, name, heading, value):
    table = read_table(saved(f"k;{heading}\n1;2\n"), ("k",), (name,))
    assert table.numbers(name) == pytest.approx([value])


def stream(**keys):
    return OptoDasStream(driver="optodas", host="", port=1, **keys)


@pytest.mark.parametrize(
    ("header", "columns"),
    [("MD (ft),Inc (deg),Azi (deg)", ()), ("Along,Tilt,AZM", ("md_ft=Along", "inclination=Tilt"))],
)
def test_a_survey_in_feet(saved, header, columns):
    well = {"channels": "0:2", "sensor": "Fiber", "head_m": (0, 0, 0), "columns": columns}
    well |= {"path": saved(f"{header}\n0,60,90\n1000,60,90\n"), "along_m": (0, 304.8)}
    placed = geometry_of(stream(runs=[well]))
    assert placed.positions_m[1] == pytest.approx([304.8 * 0.75**0.5, 0, 152.4])
    assert placed.sensors[0] == "fibre"


def test_wells_with_awkward_names(saved):
    rows = "OBS1,0,0,0,9\nobs1,1,0,0,9\n#2,2,0,0,-9\n# a remark\n#OBS1,3,0,0,9\n"
    das = stream(geometry=saved(f"well,channel,x_m,y_m,z_m\n{rows}"))
    assert geometry_of(das).wells.tolist() == ["OBS1", "obs1", "#2"]
    alike, upside_down = (doubt for _, doubt in placement_doubts({"das": das}))
    assert "OBS1 and obs1" in alike and "#2 has a negative z" in upside_down


@pytest.mark.parametrize("sign", [1, -1])
def test_picks_of_one_shear_wave_and_sources_given_as_elevations(saved, sign):
    rows = [
        f"0,{sign * s},20,{r},{np.hypot(20, s - r) / speed},{wave}"
        for wave, speed in (("SH", 1.0), ("sv", 0.8))
        for s in range(30, 50, 5)
        for r in range(30, 50, 5)
    ]
    header = "source_x_m,source_z_m,receiver_x_m,receiver_z_m,Onset (ms),Phase"
    options = "--wave", "SV", "--cell", 10, "--column", "time=Onset"
    cells, told = run(tomography, saved("\n".join([header, *rows])), *options)
    assert ("are they elevations?" in told) == (sign < 0)
    speeds = [cell["velocity_m_s"] for cell in cells if cell["velocity_m_s"]]
    assert sign < 0 or np.median(speeds) == pytest.approx(800, rel=0.01)
