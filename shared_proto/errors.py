"""The two kinds of failure that are not bugs."""


class OverhearError(Exception):
    """Something that the user can put right. The message is one line and names the cause."""


class MalformedError(OverhearError):
    """Bytes from a peer or a disk that do not follow their format."""
