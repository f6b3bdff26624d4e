"""Why a value is missing. Every flag but OK stands beside a null."""

from enum import IntEnum


class Quality(IntEnum):
    # The numbers are stored: add to the end, never renumber.
    OK = 0
    DEAD = 1
    FLIPPED = 2
    CYCLE_SKIP = 3
    LOW_SNR = 4
    DECORRELATED = 5
    NO_PILOT = 6
    GAP = 7
    TIMING = 8
    CLIPPED = 9
    NO_BASELINE = 10
    NO_REFERENCE = 11
    LAYOUT_CHANGED = 12
    UNDEFINED = 13
    NO_COMB = 14
    AMBIGUOUS = 15
    OUT_OF_RANGE = 16
    SHAKING = 17  # a vibrator or another machine is in the data
    MOVED = 18  # the channels no longer lie where the baseline's did
    MAINTENANCE = 19  # the channel was worked on, and its new baseline is being collected
    UNRESOLVED = 20  # the travel times do not fix this part of an image
    PICKUP = 21  # the channel shows only the source's own signal, which came by wire

    @property
    def label(self) -> str:
        return self.name.lower()
