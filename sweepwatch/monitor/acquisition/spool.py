"""Raw shots on disk, one folder each. The spool is also the crash journal.

A shot is recorded in spool/incoming and moved to spool/done once the store has its results,
so whatever is in incoming at start-up is the work that was left.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Literal

from sweepwatch.drivers.frame import Frame
from sweepwatch.monitor.acquisition.track import Track, TrackWriter
from sweepwatch.monitor.store.files import replacing
from sweepwatch.timebase import to_datetime

_MANIFEST = "shot.manifest"


@dataclass(frozen=True)
class Manifest:
    source: str
    time_ns: int
    direction: int
    points: tuple[tuple[float, float], ...]  # the sweep as commanded
    state: Literal["recording", "complete", "abandoned"] = "recording"
    reason: str | None = None

    @property
    def id(self) -> str:
        return f"{to_datetime(self.time_ns):%Y%m%dT%H%M%S.%f}Z-{self.source}"

    @property
    def duration_s(self) -> float:
        return self.points[-1][0]


@dataclass(frozen=True)
class SpooledShot:
    folder: Path
    manifest: Manifest

    @classmethod
    def open(cls, folder: Path) -> "SpooledShot":
        fields = json.loads((folder / _MANIFEST).read_bytes())
        return cls(folder, Manifest(**fields | {"points": tuple(map(tuple, fields["points"]))}))

    def track(self, stream: str, jitter_s: float = 2e-6) -> Track | None:
        recorded = (self.folder / f"{stream}.json").exists()
        return Track(self.folder, stream, jitter_s) if recorded else None


class ShotWriter:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._tracks = folder, dict[str, TrackWriter]()
        self._write(manifest)

    def add(self, stream: str, frame: Frame) -> None:
        if stream not in self._tracks:
            self._tracks[stream] = TrackWriter(self._folder, stream, frame)
        self._tracks[stream].add(frame)

    def finish(self) -> SpooledShot:
        for track in self._tracks.values():
            track.finish()
        return self._write(replace(self._manifest, state="complete"))

    def abandon(self, reason: str) -> SpooledShot:
        for track in self._tracks.values():
            track.abandon()
        return self._write(replace(self._manifest, state="abandoned", reason=reason))

    def _write(self, manifest: Manifest) -> SpooledShot:
        self._manifest = manifest
        with replacing(self._folder / _MANIFEST) as file:
            file.write(json.dumps(asdict(manifest)).encode())
        return SpooledShot(self._folder, manifest)


class Spool:
    def __init__(self, folder: Path) -> None:
        self.incoming, self.done = folder / "incoming", folder / "done"

    def begin(self, manifest: Manifest) -> ShotWriter:
        return ShotWriter(self.incoming / manifest.id, manifest)

    def unfinished(self) -> list[SpooledShot]:
        """Oldest first."""
        return [
            SpooledShot.open(path.parent) for path in sorted(self.incoming.glob(f"*/{_MANIFEST}"))
        ]

    def put_away(self, shot: SpooledShot) -> None:
        self.done.mkdir(parents=True, exist_ok=True)
        shot.folder.rename(self.done / shot.folder.name)
