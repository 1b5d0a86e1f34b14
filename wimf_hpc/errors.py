"""The errors that users are meant to read. Each message names the cause and the remedy."""


class WimfError(Exception):
    """Root of this package's errors. The command line prints it without a traceback."""


class InputError(WimfError, ValueError):
    """A bad call, setting or input."""
