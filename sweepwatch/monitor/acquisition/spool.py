"""Raw shots on disk, one folder each. The spool is also the crash journal.

A shot is recorded in spool/incoming and moved to spool/done once the store has its results,
so whatever is in incoming at start-up is the work that was left.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Literal

import structlog

from sweepwatch.drivers.frame import Frame
from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.raw_record import RawRecord, RawRecordWriter
from sweepwatch.monitor.store.files import DISCARDED, discard, replacing, sync
from sweepwatch.monitor.store.formats import SHOT_FORMAT, NewerFormatError, refuse_newer
from sweepwatch.timebase import to_datetime

log = structlog.get_logger()

_MANIFEST = "shot.manifest"
# Spacing, gauge length, channel map, unit, and where along the fibre the channels begin.
_Setup = tuple[float | None, float | None, str | None, str | None, float | None]


@dataclass(frozen=True)
class Manifest:
    source: str
    time_ns: int
    direction: int
    points: tuple[tuple[float, float], ...]  # the sweep as commanded; none for an impulse
    # One that is being copied from an archive is copied afresh after a crash.
    state: Literal["recording", "copying", "complete", "abandoned"] = "recording"
    reason: str | None = None
    # Streams that come as files and are still to be added, each with the span that is wanted.
    awaited: dict[str, tuple[int, int]] = field(default_factory=dict)
    # Which stretch of fibre each stream's channels stood for, where its instrument says.
    channel_maps: dict[str, str] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)  # streams that were set up anew meanwhile
    format: int = SHOT_FORMAT  # of the manifest and of the raw records beside it

    @property
    def id(self) -> str:
        return f"{to_datetime(self.time_ns):%Y%m%dT%H%M%S.%f}Z-{self.source}"

    @property
    def duration_s(self) -> float:
        return self.points[-1][0] if self.points else 0.0


@dataclass(frozen=True)
class SpooledShot:
    folder: Path
    manifest: Manifest

    @classmethod
    def open(cls, folder: Path) -> "SpooledShot":
        try:
            fields = json.loads((folder / _MANIFEST).read_bytes())
            refuse_newer(folder, fields["format"], SHOT_FORMAT)
            manifest = Manifest(**fields | {"points": tuple(map(tuple, fields["points"]))})
        except NewerFormatError:
            raise
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"the manifest of {folder} is damaged: {error!r}") from error
        return cls(folder, manifest)

    def raw_record(self, stream: str, jitter_s: float = 2e-6) -> RawRecord | None:
        if not (self.folder / f"{stream}.json").exists():
            return None
        return RawRecord(self.folder, stream, jitter_s, self.manifest.channel_maps.get(stream))


class ShotWriter:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._raw_records = folder, dict[str, RawRecordWriter]()
        self._setups: dict[str, _Setup] = {}
        self._changed = set(manifest.changed)
        self._write(manifest)
        sync(folder.parent)

    def add(self, stream: str, frame: Frame, channel_map: str | None = None) -> None:
        setup = frame.spacing_m, frame.gauge_length_m, channel_map, frame.unit, frame.first_m
        if stream not in self._raw_records:
            self._raw_records[stream] = RawRecordWriter(self._folder, stream, frame)
        if self._setups.setdefault(stream, setup) != setup:
            self._changed.add(stream)
        self._raw_records[stream].add(frame)

    def finish(self, awaited: dict[str, tuple[int, int]] | None = None) -> SpooledShot:
        for raw in self._raw_records.values():
            raw.finish()
        maps = {stream: setup[2] for stream, setup in self._setups.items() if setup[2]}
        return self._write(
            replace(
                self._manifest,
                state="complete",
                awaited=awaited or {},
                channel_maps=self._manifest.channel_maps | maps,
                changed=sorted(self._changed),
            )
        )

    def close(self) -> None:
        """Leave the raw records unfinished."""
        for raw in self._raw_records.values():
            with suppress(OSError):
                raw.abandon()

    def abandon(self, reason: str) -> SpooledShot:
        """It cannot fail, because the usual reason for it is a disk that takes no more."""
        self.close()
        with suppress(OSError):
            for path in self._folder.glob("*"):
                if path.name != _MANIFEST:
                    path.unlink()
        manifest = replace(self._manifest, state="abandoned", reason=reason)
        with suppress(OSError):
            self._write(manifest)
        return SpooledShot(self._folder, manifest)

    def _write(self, manifest: Manifest) -> SpooledShot:
        with replacing(self._folder / _MANIFEST) as file:
            file.write(json.dumps(asdict(manifest)).encode())
        self._manifest = manifest
        return SpooledShot(self._folder, manifest)


class Spool:
    def __init__(self, folder: Path, keep_raw: bool = True) -> None:
        self.incoming, self.done = folder / "incoming", folder / "done"
        self.damaged = folder / "damaged"
        self._keep_raw = keep_raw

    def begin(self, manifest: Manifest) -> ShotWriter:
        return ShotWriter(self.incoming / manifest.id, manifest)

    def unfinished(self) -> list[SpooledShot]:
        """Oldest first. It clears what a crash left, so only a starting daemon may ask."""
        shots = []
        for folder in sorted(self.incoming.glob("*/")):
            if folder.name.endswith(DISCARDED) or not (folder / _MANIFEST).exists():
                discard(folder)  # no sample is written before the manifest
                continue
            try:
                shot = SpooledShot.open(folder)
            except NewerFormatError:  # not damaged: the release that wrote it can finish it
                raise
            except InputError as error:
                log.error("shot set aside", folder=str(self.damaged), reason=str(error))
                _move(folder, self.damaged)
                continue
            if shot.manifest.state == "copying":
                discard(folder)
            else:
                shots.append(shot)
        return shots

    def holds(self, source: str, time_ns: int, within_ns: int) -> bool:
        """Whether incoming has a finished shot of the source about then."""
        for folder in self.incoming.glob(f"*Z-{source}"):
            with suppress(OSError, InputError):
                found = SpooledShot.open(folder).manifest
                near = found.source == source and abs(found.time_ns - time_ns) < within_ns
                if near and found.state != "copying":
                    return True
        return False

    def put_away(self, shot: SpooledShot) -> None:
        if self._keep_raw and shot.manifest.state == "complete":
            _move(shot.folder, self.done)
        else:
            discard(shot.folder)


def _move(folder: Path, parent: Path) -> None:
    if folder.exists():
        parent.mkdir(parents=True, exist_ok=True)
        discard(parent / folder.name)
        folder.rename(parent / folder.name)
