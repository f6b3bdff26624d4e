"""[listen.NAME]: a source that Sweepwatch does not fire, and only finds in the data."""

from collections.abc import Collection, Mapping
from typing import Self

from pydantic import Field, model_validator

from sweepwatch.monitor.settings.base import Channel, Interval, Section
from sweepwatch.monitor.settings.processing import Processing
from sweepwatch.monitor.settings.sources import LONGEST_SWEEP_S
from sweepwatch.monitor.settings.streams import Stream


class ListenedSource(Section):
    """With `pilot` it sweeps; otherwise it is impulsive."""

    x_m: float = Field(description="The source's position east of the origin.")
    y_m: float = Field(description="Its position north of the origin.")
    z_m: float = Field(0, description="Its depth.")
    pilot: Channel | None = Field(
        None,
        description="For a source that sweeps: the channel that records the sweep, as "
        '`"STREAM:CHANNEL"`.',
    )
    horizontal_pilot: Channel | None = Field(
        None,
        description="A horizontal channel on the vibrator, in the pilot's stream. It is needed "
        "if the rotor alternates, to tell the two senses of rotation apart.",
    )
    sweep_s: float | None = Field(
        None,
        ge=0.5,
        le=LONGEST_SWEEP_S,
        description="The length of one sweep, with any coast-down. `pilot` needs it, unless "
        "`records` is given.",
    )
    trigger: Channel | None = Field(
        None,
        description="For an impulsive source: the channel that records its time break, as "
        '`"STREAM:CHANNEL"`.',
    )
    records: str | None = Field(
        None,
        description="A folder stream in which each file is one shot, timed by the file's "
        "trigger. With `pilot`, each file holds one sweep. No other source is measured on "
        "that stream.",
    )
    threshold: float | None = Field(
        None,
        gt=0,
        description="The smallest peak that counts as a shot, in the channel's unit. Default: "
        "from the noise. Set it if the channel also hears another source, or has no noise to "
        "judge by.",
    )
    streams: tuple[str, ...] | None = Field(
        None, min_length=1, description="The streams on which the source is measured. Default: all."
    )
    length_s: float | None = Field(
        None, ge=0.005, le=30, description="For this source, in place of `processing.length_s`."
    )
    band_hz: Interval | None = Field(
        None, description="For this source, in place of `processing.band_hz`."
    )
    window_s: Interval | None = Field(
        None, description="For this source, in place of `processing.window_s`."
    )

    @model_validator(mode="after")
    def _can_be_found(self) -> Self:
        if not (self.pilot or self.trigger or self.records):
            raise ValueError("say how its shots are found: give pilot, trigger or records")
        if self.trigger and (self.pilot or self.records):
            raise ValueError("trigger cannot be given with pilot or records")
        if self.pilot and not self.records and not self.sweep_s:
            raise ValueError("give sweep_s, the length of one sweep")
        if not self.pilot and (self.sweep_s or self.horizontal_pilot):
            raise ValueError("sweep_s and horizontal_pilot need a pilot")
        if self.records and (self.streams or self.threshold):
            raise ValueError("each file of records is a whole shot: leave out streams, threshold")
        channels = (each for each in (self.pilot, self.horizontal_pilot) if each)
        if any(each.stream != self.home for each in channels):
            raise ValueError(f"pilot and horizontal_pilot must be channels of {self.home}")
        return self

    @property
    def home(self) -> str:
        """The stream in which its shots are found."""
        channel = self.pilot or self.trigger
        return self.records or (channel.stream if channel else "")

    def processing(self, usual: Processing) -> Processing:
        own = self.model_dump(include={"length_s", "band_hz", "window_s"}, exclude_none=True)
        if usual.window_s and usual.window_s[1] > own.get("length_s", usual.length_s):
            own.setdefault("window_s", None)
        return usual.model_copy(update=own)


def streams_of(
    source: str, listen: Mapping[str, ListenedSource], streams: Collection[str]
) -> list[str]:
    """The streams on which a source, listened to or fired, is measured."""
    if own := listen.get(source):
        if own.records:
            return [own.records]
        if own.streams:
            return list(dict.fromkeys(own.streams))
    shot_files = {each.records for each in listen.values()}
    return [name for name in streams if name not in shot_files]


def check_listening(
    listen: Mapping[str, ListenedSource],
    streams: Mapping[str, Stream],
    fired: Collection[str],
    processing: Processing,
) -> None:
    found_by: dict[object, str] = {}
    for name, source in listen.items():
        if name in fired:
            raise ValueError(f"listen.{name}: there is a source of that name under [sources] too")
        length_s = source.processing(processing).length_s
        if source.window_s and source.window_s[1] > length_s:
            raise ValueError(f"listen.{name}: window_s ends after length_s, which is {length_s:g}")
        for stream in (source.home, *(source.streams or ())):
            if stream not in streams:
                raise ValueError(f"listen.{name}: there is no stream {stream!r}")
        home = streams[source.home]
        if source.records and home.driver != "folder":
            raise ValueError(f'listen.{name}.records: {source.home} needs driver = "folder"')
        for each in (source.pilot, source.horizontal_pilot, source.trigger):
            if each and home.driver == "seedlink" and each.channel >= len(home.channels):
                raise ValueError(
                    f"listen.{name}: {source.home} has {len(home.channels)} channels, "
                    "counted from 0"
                )
        other = found_by.setdefault(source.records or source.pilot or source.trigger, name)
        if other != name:
            raise ValueError(f"listen.{name}: its shots could not be told from those of {other}")
