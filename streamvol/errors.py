"""The errors that streamvol raises on purpose. Each message names its cause."""


class StreamvolError(Exception):
    """Something failed for a known reason. The command line prints it without a traceback."""

    exit_status = 1


class SettingsError(StreamvolError, ValueError):
    """A model setting or an option is unknown, out of range or at odds with another."""

    exit_status = 2


class InputError(StreamvolError, ValueError):
    """The input cannot be used."""

    exit_status = 2


class StateError(StreamvolError, ValueError):
    """Saved state is damaged, too new, or does not fit the options or the input."""

    exit_status = 2


class NotReadyError(StreamvolError):
    """A forecast was asked for before there was anything to base it on."""
