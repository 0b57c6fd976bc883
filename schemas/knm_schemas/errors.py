"""Errors of the wire."""

from knm.errors import DataError, KnmError


class BrokerError(KnmError):
    """Kafka or the schema registry is out of reach, or refuses. The message is not at fault."""


class NewerFormatError(DataError):
    """Stored state was written by a newer release, and must be left as it is."""
