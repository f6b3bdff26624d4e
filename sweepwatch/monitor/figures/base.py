"""Figures without a display or global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure


@contextmanager
def figure(path: Path, width: float = 11, height: float = 6) -> Iterator[Figure]:
    drawing = Figure((width, height), layout="constrained")
    yield drawing
    path.parent.mkdir(parents=True, exist_ok=True)
    drawing.savefig(path, dpi=120)
