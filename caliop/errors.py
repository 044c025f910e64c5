"""The one exception that users are meant to see."""


class CaliopError(Exception):
    """A mistake that the user can correct. Its text is one line naming the file and the cause."""

    def __init__(self, message: str) -> None:
        super().__init__(" ".join(message.splitlines()))


def cause_of(error: BaseException) -> str:
    """Another library's exception in words, without the path that OSError repeats."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
