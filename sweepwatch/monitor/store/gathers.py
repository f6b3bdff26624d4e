"""A gather on disk, written and read a block of channels at a time.

layers.npy is float32 channel × layer × lag. about.npz is written last, and marks it complete.
"""

import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid
from sweepwatch.monitor.store.files import replacing, sync


@dataclass(frozen=True)
class About:
    """Everything of a gather but its samples."""

    grid: LagGrid
    wavelets: Floats
    noise_gains: Floats
    mix: Floats
    flags: Integers

    @classmethod
    def of(cls, gather: Gather) -> "About":
        return cls(gather.grid, gather.wavelets, gather.noise_gains, gather.mix, gather.flags)


@dataclass(frozen=True)
class GatherFile:
    folder: Path

    @property
    def exists(self) -> bool:
        return (self.folder / "about.npz").exists()

    def begin(self, channels: int, layers: int, grid: LagGrid) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "about.npz").unlink(missing_ok=True)
        header = {"descr": "<f4", "fortran_order": False, "shape": (channels, layers, grid.count)}
        with (self.folder / "layers.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)

    def write_block(self, first: int, block: Gather) -> About:
        with (self.folder / "layers.npy").open("r+b") as file:
            np.lib.format.read_magic(file)
            np.lib.format.read_array_header_1_0(file)
            file.seek(first * 4 * len(block.layers) * block.grid.count, os.SEEK_CUR)
            file.write(np.ascontiguousarray(block.layers.transpose(1, 0, 2), "<f4").data)
        return About.of(block)

    def finish(self, blocks: list[About], durable: bool = True) -> None:
        if durable:
            sync(self.folder / "layers.npy")
        grid = blocks[0].grid
        with replacing(self.folder / "about.npz", durable) as file:
            np.savez(
                file,
                grid=[grid.rate_hz, grid.lead, grid.count],
                wavelets=blocks[0].wavelets,
                noise_gains=blocks[0].noise_gains,
                mix=np.concatenate([block.mix for block in blocks]),
                flags=np.concatenate([block.flags for block in blocks]),
            )

    def about(self) -> About:
        path = self.folder / "about.npz"
        found = path.stat()
        return _load_about(path, (found.st_ino, found.st_mtime_ns, found.st_size))

    def read(self, channels: slice | Integers = slice(None)) -> Gather:
        about = self.about()
        samples = np.load(self.folder / "layers.npy", mmap_mode="r")[channels]
        return Gather(
            about.grid,
            np.array(samples.transpose(1, 0, 2), order="C"),
            about.wavelets,
            about.noise_gains,
            about.mix[channels].copy(),
            about.flags[channels].copy(),
        )


@lru_cache(maxsize=64)
def _load_about(path: Path, _version: tuple[int, int, int]) -> About:
    """Cached, as every block of a comparison asks again."""
    with np.load(path) as arrays:
        rate_hz, lead, count = arrays["grid"].tolist()
        rest = (arrays[name] for name in ("wavelets", "noise_gains", "mix", "flags"))
        return About(LagGrid(rate_hz, int(lead), int(count)), *rest)
