import numpy as np
import pytest

from sweepwatch.drivers.well_log import read_log
from sweepwatch.errors import InputError

SONIC = {"DT.US/F": (152.4, 101.6, 76.2)}  # 2,000, 3,000 and 4,000 m/s
EMPTY = (-999.25,) * 3


def las(path, curves, depth="DEPT.M"):
    columns = {depth: (100, 101, 102)} | curves
    lines = ["~Version", "VERS. 2.0 :", "WRAP. NO :", "~Well", "NULL. -999.25 :", "~Curve"]
    lines += [name if ":" in name else f"{name} :" for name in columns]
    rows = (" ".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join([*lines, "~A", *rows]), "utf-8")
    return path


@pytest.mark.parametrize(
    "curves",
    [
        {"dtco_ed.uspf": SONIC["DT.US/F"]},
        {"DT24.µs/m": (500, 333.3333, 250)},
        {"VP.km/s": (2, 3, 4)},
        {"DT.US/F": EMPTY, "DTC.usec/ft": SONIC["DT.US/F"]},
        {"DT1.US/F : Shear": (300, 200, 150), "DT2.US/F": SONIC["DT.US/F"]},
        SONIC | {"RHOB.counts": (1, 2, 3)},
        SONIC | {"RHOB.": EMPTY, "LITH.": ("sand", "shale", "sand")},
    ],
    ids=str,
)
def test_other_names_and_units_and_curves_that_are_not_needed(path, curves):
    log = read_log(las(path, curves))
    assert log.velocity_m_s == pytest.approx([2000, 3000, 4000])
    assert np.isnan(log.density_kg_m3).all()


def test_curves_can_be_named(path):
    las(path, {"XP.ft/s": (10_000,) * 3, "XD.g/cm³": (2.1, "bad", 2.3)}, "MD.ft")
    with pytest.raises(InputError, match="--sonic one of XP, XD"):
        read_log(path)
    log = read_log(path, "xp", "XD")
    assert (log.depths_m[0], log.velocity_m_s[0]) == pytest.approx((30.48, 3048))
    assert log.density_kg_m3 == pytest.approx([2100, np.nan, 2300], nan_ok=True)
    with pytest.raises(InputError, match="XP is in 'ft/s'"):
        read_log(path, "XP", "XP")
