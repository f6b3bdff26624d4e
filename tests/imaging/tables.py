import numpy as np


def write_table(path, **columns):
    rows = zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in (columns, *rows)))
    return path


def column(rows, key):
    return np.array([row[key] for row in rows], float)


def is_png(content):
    return content.startswith(b"\x89PNG") and len(content) > 10_000
