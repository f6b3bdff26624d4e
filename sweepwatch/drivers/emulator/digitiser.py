"""Samples packed into Steim-2 miniSEED records, as a digitiser does it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pymseed

from sweepwatch.arrays import Integers
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.seedlink import QUESTIONABLE_TIME, source_id
from sweepwatch.timebase import sample_time_ns


@dataclass
class Digitiser:
    """The fields may be changed between two frames."""

    record_bytes: int = 512
    version: int = 2
    # Hold samples back until their record is full, which takes a quiet channel longer.
    # The frames must then follow on from each other.
    full_records: bool = False
    time_questionable: bool = False
    timing_quality: int | None = None  # percent
    _held: dict[str, tuple[int, Integers]] = field(default_factory=dict)

    def records(self, codes: Sequence[str], frame: Frame) -> Iterator[bytes]:
        counts = np.clip(np.round(frame.data), -(2**28), 2**28).astype(np.int32)
        for code, new in zip(codes, counts, strict=True):
            start_ns, held = self._held.pop(code, (frame.start_ns, new[:0]))
            samples = np.concatenate([held, new])
            template = pymseed.MS3Record(self.record_bytes, pymseed.DataEncoding.STEIM2)
            template.sourceid, template.formatversion = source_id(code), self.version
            template.starttime, template.samprate = start_ns, float(frame.rate_hz)
            template.flags = QUESTIONABLE_TIME * self.time_questionable
            if self.timing_quality is not None:
                template.set_extra_header("/FDSN/Time/Quality", self.timing_quality)
            records = [bytes(record) for record in template.generate(samples, "i")]
            if self.full_records:
                sent = len(samples) - pymseed.MS3Record.parse(records.pop()).samplecnt
                self._held[code] = sample_time_ns(start_ns, sent, frame.rate_hz), samples[sent:]
            yield from records
