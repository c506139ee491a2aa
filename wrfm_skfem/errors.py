"""The exceptions and the warning that the library raises."""


class WRFMError(Exception):
    """A refusal. The message names the cause and what to do about it."""


class MeshError(WRFMError):
    """A mesh or a file that cannot be used."""


class WRFMWarning(UserWarning):
    """A result that was returned but needs a second look."""
