"""Cleaning a cell, and saying which one is at fault."""

import re
import unicodedata
from functools import lru_cache

MISSING = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"))
_VISIBLE = str.maketrans("\u00a0\u202f", "  ", "\u200b\u200e\u200f\u2060")
_PLAIN = str.maketrans("−–‐‑’", "----'")


class CellError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def visible(cell: str) -> str:
    """So that two names which look the same are the same."""
    return cell if cell.isascii() else cell.translate(_VISIBLE).strip()


def plain(cell: str) -> str:
    """Without typography, and without the guards that keep a spreadsheet from reformatting it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", visible(cell)).translate(_PLAIN)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'") if cell.startswith("'") else cell


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Source X (m), sourceXM and source_x_m are one name."""
    return re.sub(r"[\W_]", "", plain(name).casefold())
