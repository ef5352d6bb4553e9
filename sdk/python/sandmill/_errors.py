"""The exceptions that tell the host whether to try again."""


class PermanentError(Exception):
    """Fails the task for good."""


class RetryableError(Exception):
    """Fails this attempt. `after` is the wait in seconds before the next one, in place of the task's backoff."""

    def __init__(self, message: str, *, after: float | None = None) -> None:
        super().__init__(message)
        self.after = after
