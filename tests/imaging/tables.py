import numpy as np


def write_table(path, **columns):
    rows = zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in (columns, *rows)))
    return path


def write_picks(path, picks, **more):
    (x, _, z), (other_x, _, other_z) = picks.sources_m.T, picks.receivers_m.T
    ends = {"source_x_m": x, "source_z_m": z, "receiver_x_m": other_x, "receiver_z_m": other_z}
    return write_table(path, **ends, **{"time_s": picks.times_s} | more)


def write_waves(path, waves, scale=1):
    values = [*(scale * waves.slowness_s_km.T), *waves.polarisations.T]
    names = ("p1_s_km", "p2_s_km", "p3_s_km", "a1", "a2", "a3")
    return write_table(path, **dict(zip(names, values, strict=True)))


def column(rows, key):
    return np.array([row[key] for row in rows], float)


def is_png(content):
    return content.startswith(b"\x89PNG") and len(content) > 10_000
