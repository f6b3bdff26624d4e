"""The part of the per-channel output that an output is sent, and how much that comes to."""

from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.listening import streams_of
from sweepwatch.monitor.settings.outputs import CHANNEL_KINDS, Output
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.outbox import Message

HOW_TO_THIN = "set channel_step or channel_kinds to send less per channel"


def thinned(message: Message, settings: Output) -> Message | None:
    """None for a profile that is left out. Thinned arrays are of channels 0, step, 2 step..."""
    if message["type"] != "profile":
        return message
    if not settings.sends_per_channel(message["kind"]):
        return None
    if (step := settings.channel_step) == 1:
        return message
    arrays = {
        key: message[key] and message[key][::step] for key in ("values", "sigmas", "qualities")
    }
    return message | arrays | {"channel_step": step}


def profile_lengths(site: Site, settings: Output) -> list[int]:
    """The channels in each profile that is sent, as far as the site file places them."""
    placed = {name: len(geometry_of(stream).sensors) for name, stream in site.streams.items()}
    return [
        len(range(0, placed[stream], settings.channel_step))
        for source in (*site.sources, *site.listen)
        for stream in streams_of(source, site.listen, site.streams)
        for _ in filter(settings.sends_per_channel, CHANNEL_KINDS)
    ]
