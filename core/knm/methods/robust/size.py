"""Keeps the robust method's state within one message."""

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.config.settings import Settings
from knm.errors import SettingsError
from knm.features.framing import Framer

MOST_WINDOW_CELLS = 16_000
MOST_RECENT_CELLS = 32_000

_BYTES_A_FEATURE, _KDE_BYTES_A_FEATURE = 1_270, 390
_OTHER_BYTES = 8 * MOST_WINDOW_CELLS + 4 * MOST_RECENT_CELLS + 60_000


def is_watched(feature: str) -> bool:
    """A component's variance only restates its amplitude."""
    return not feature.startswith("V")


def check_size(variables: int, framer: Framer, settings: Settings) -> None:
    features = sum(map(is_watched, framer.features))
    each = features * (_BYTES_A_FEATURE + _KDE_BYTES_A_FEATURE * (settings.limit == "kde"))
    most = (MAX_MESSAGE_BYTES - _OTHER_BYTES - 16 * framer.length) // (each + 8 * framer.length)
    if variables > most:
        raise SettingsError(
            f"{variables} variables are over the limit of {most} for frames of {framer.length:,} "
            f"rows and {framer.components} components: use fewer of one of these"
        )
