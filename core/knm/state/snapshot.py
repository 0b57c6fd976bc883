"""What is stored of one stream."""

from dataclasses import dataclass

from knm.arrays import Floats, Tree

FORMAT_VERSION = 2


@dataclass(slots=True)
class StreamSnapshot:
    """All that a stream needs to go on as if it had never stopped.

    The first four fields are taken out of the tree, so that any Avro reader can see them.
    """

    sigma_opt: float | None
    mu: float | None
    sigma_hat: float | None
    window: Floats | None  # the scaled frames of the kernel norm's window, oldest first
    tree: Tree
    version: int = FORMAT_VERSION
    # From before the settings last changed. It is stored apart: together they may not fit a record.
    previous: "StreamSnapshot | None" = None
