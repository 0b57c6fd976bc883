"""Errors that a user can mend. Their message says what was wrong, where, and what to do."""


class KnmError(Exception):
    """Base of every error that the `knm` command shows as one line."""


class SettingsError(KnmError, ValueError):
    """A setting is unknown, malformed or at odds with another."""


class DataError(KnmError, ValueError):
    """Rows, a file or a message cannot be used."""
