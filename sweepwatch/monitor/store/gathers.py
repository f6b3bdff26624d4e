"""A gather on disk, written and read a block of channels at a time.

layers.npy is float32 channel × version × lag, where the versions are the deconvolved
and the correlated traces. about.npz is written last, and marks it complete.
"""

import os
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid, join_muted
from sweepwatch.monitor.store.files import replacing, sync


@dataclass(frozen=True)
class GatherHeader:
    """Everything of a gather but its samples. In about.npz, `shot_weights` is called mix."""

    grid: LagGrid
    wavelets: Floats
    noise_gains: Floats
    shot_weights: Floats
    flags: Integers
    muted: Integers | None = None  # about.npz has it only if a noise burst was muted

    @classmethod
    def of(cls, gather: Gather) -> "GatherHeader":
        return cls(*(getattr(gather, field.name) for field in fields(cls)))


@dataclass(frozen=True)
class GatherFile:
    folder: Path

    @property
    def exists(self) -> bool:
        return (self.folder / "about.npz").exists()

    def begin(self, channels: int, versions: int, grid: LagGrid) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "about.npz").unlink(missing_ok=True)
        header = {"descr": "<f4", "fortran_order": False, "shape": (channels, versions, grid.count)}
        with (self.folder / "layers.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)

    def write_block(self, first: int, block: Gather) -> GatherHeader:
        with (self.folder / "layers.npy").open("r+b") as file:
            np.lib.format.read_magic(file)
            np.lib.format.read_array_header_1_0(file)
            file.seek(first * 4 * len(block.samples) * block.grid.count, os.SEEK_CUR)
            file.write(np.ascontiguousarray(block.samples.transpose(1, 0, 2), "<f4").data)
        return GatherHeader.of(block)

    def finish(self, blocks: list[GatherHeader], durable: bool = True) -> None:
        if durable:
            sync(self.folder / "layers.npy")
        grid = blocks[0].grid
        muted = join_muted([(block.muted, block.shot_weights) for block in blocks], axis=0)
        optional: dict[str, Any] = {} if muted is None else {"muted": muted}
        with replacing(self.folder / "about.npz", durable) as file:
            np.savez(
                file,
                grid=[grid.rate_hz, grid.lead, grid.count],
                wavelets=blocks[0].wavelets,
                noise_gains=blocks[0].noise_gains,
                mix=np.concatenate([block.shot_weights for block in blocks]),
                flags=np.concatenate([block.flags for block in blocks]),
                **optional,
            )

    def header(self) -> GatherHeader:
        path = self.folder / "about.npz"
        found = path.stat()
        return _load_header(path, (found.st_ino, found.st_mtime_ns, found.st_size))

    def read(self, channels: slice | Integers = slice(None)) -> Gather:
        header = self.header()
        samples = np.load(self.folder / "layers.npy", mmap_mode="r")[channels]
        return Gather(
            header.grid,
            np.array(samples.transpose(1, 0, 2), order="C"),
            header.wavelets,
            header.noise_gains,
            header.shot_weights[channels].copy(),
            header.flags[channels].copy(),
            None if header.muted is None else header.muted[channels].copy(),
        )


@lru_cache(maxsize=64)
def _load_header(path: Path, _version: tuple[int, int, int]) -> GatherHeader:
    """Cached, as every block of a comparison asks again."""
    with np.load(path) as arrays:
        rate_hz, lead, count = arrays["grid"].tolist()
        rest = [arrays[name] for name in ("wavelets", "noise_gains", "mix", "flags")]
        rest.append(arrays.get("muted"))
        return GatherHeader(LagGrid(rate_hz, int(lead), int(count)), *rest)


def baseline_files(folder: Path) -> dict[int, list[GatherFile]]:
    """A baseline's stack for each sense of rotation that it has."""
    files = {sense: GatherFile(folder / f"{sense:+d}") for sense in (-1, 0, 1)}
    return {sense: [file] for sense, file in files.items() if file.exists}
