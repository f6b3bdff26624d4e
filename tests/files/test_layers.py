import numpy as np
import pytest

from sweepwatch.drivers.tables.layers import read_layers
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.settings.origin import Origin


def written(folder, text, name="layers.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    "text",
    [
        "top_m,vp_m_s,vs_m_s,density_kg_m3,q\n0,2000,1000,2100,40\n304.8,3000,1700,2400,80",
        "Depth (ft);Vp (km/s);Vs (km/s);Rho (g/cc);Qp\n0;2;1;2,1;40\n1000;3;1,7;2,4;80",
        "Name,Top,P velocity,S velocity,RHOB,Q\n,m,m/s,m/s,kg/m3,\n"
        "clay,0,2000,1000,2100,40\nsand,304.8,3000,1700,2400,80",
    ],
)
def test_usual_headings_and_units_give_one_model(tmp_path, text):
    layers = read_layers(written(tmp_path, text))
    found = layers.tops_m, layers.vp_m_s, layers.vs_m_s, layers.density_kg_m3, layers.qp
    assert np.allclose(found, [[0, 304.8], [2000, 3000], [1000, 1700], [2100, 2400], [40, 80]])
    assert np.isnan(layers.qs).all()


@pytest.mark.parametrize(
    ("rows", "needed", "cause"),
    [
        ("", (), "lists no layers"),
        ("0,2,1", (), "no rock's velocity"),
        ("0,2000,1900", (), "no shear velocity"),
        ("0,2000,\n-100,3000,", (), "out of order"),
        ("0,2000,", ("vs_m_s",), "holds no value"),
        ("0,2000,", ("density_kg_m3",), "no column density_kg_m3"),
    ],
)
def test_a_table_that_is_no_model_is_refused(tmp_path, rows, needed, cause):
    with pytest.raises(InputError, match=cause):
        read_layers(written(tmp_path, f"top_m,vp_m_s,vs_m_s\n{rows}"), needed=needed)


def test_a_log_is_blocked_at_its_beds_and_keeps_its_travel_time(tmp_path):
    depths = np.arange(20, 400, 0.25)
    vp = np.select([depths < 130, depths < 290, depths < 297], [2200, 2900, 2500], 3300)
    vp = vp * np.random.default_rng(0).lognormal(0, 0.02, len(vp))
    rows = "\n".join(f"{z} {1e6 / v} {1.9e6 / v}" for z, v in zip(depths, vp, strict=True))
    head = "~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -999.25:\n~C\nDEPT.M:\nDT.US/M:\nDTS.US/M:\n~A\n"
    layers = read_layers(written(tmp_path, head + rows, "well.LAS"))
    assert layers.tops_m == pytest.approx([0, 130, 290, 297], abs=0.3)
    assert layers.vp_m_s / layers.vs_m_s == pytest.approx(1.9)
    thickness = np.diff([20, *layers.tops_m[1:], 400])
    assert (thickness / layers.vp_m_s).sum() == pytest.approx((0.25 / vp).sum())


def test_a_model_and_an_origin_leave_the_settings_hash_alone(tmp_path):
    written(tmp_path, "top_m,vp_m_s\n0,2000")
    stream = 'name = "a"\n[streams.das]\ndriver = "folder"\npath = "in"\n'
    plain = load_site(written(tmp_path, stream, "site.toml"))
    text = f'layers = "layers.csv"\n{stream}[origin]\nlatitude_deg = 50\nlongitude_deg = -112'
    placed = load_site(written(tmp_path, text, "site.toml"))
    assert placed.settings_hash() == plain.settings_hash()
    assert placed.read_layers().vp_m_s == [2000] and plain.read_layers() is None


def test_metres_become_degrees_by_the_ellipsoids_radii():
    # At 45° a degree is 78,847 m of longitude and 111,132 m of latitude.
    place = Origin(latitude_deg=45, longitude_deg=10).longitude_latitude_deg(788.47, -1111.32)
    assert place == pytest.approx((10.01, 44.99), abs=3e-6)
