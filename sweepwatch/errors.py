"""Errors whose message is meant for the user."""


class SweepwatchError(Exception):
    """The command line prints these as one message, without a traceback."""


class InputError(SweepwatchError, ValueError):
    """A file, setting or argument cannot be used as it is."""


class DeviceError(SweepwatchError, ConnectionError):
    """A device did not answer, or answered nonsense."""


class InterlockError(SweepwatchError):
    """Moving the source, or moving it further, would not be safe."""
