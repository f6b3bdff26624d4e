"""What numbers and dates share: cleaning a cell, and saying which one is at fault."""

import unicodedata

MISSING = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"))
_PLAIN = str.maketrans("−–‐‑’", "----'", "\u200b\u200e\u200f\u2060")


class CellError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def plain(cell: str) -> str:
    """Without typography, and without the guards that keep a spreadsheet from reformatting it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'") if cell.startswith("'") else cell
