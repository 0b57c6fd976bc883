"""What ends a worker."""

from knm.errors import KnmError


class WorkerError(KnmError):
    """The worker cannot go on safely. It stops without a checkpoint, so nothing is skipped."""
