"""Figures without a display or global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from matplotlib.figure import Figure


@contextmanager
def figure(target: Path | BinaryIO, width: float = 11, height: float = 6) -> Iterator[Figure]:
    """Saved as PNG on the way out."""
    drawing = Figure((width, height), layout="constrained")
    yield drawing
    if isinstance(target, Path):
        target.parent.mkdir(parents=True, exist_ok=True)
    drawing.savefig(target, format="png", dpi=120)
