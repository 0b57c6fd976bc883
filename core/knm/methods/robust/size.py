"""Keeps the robust method's state within one message."""

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.config.settings import Settings
from knm.errors import SettingsError
from knm.features.framing import Framer
from knm.methods.robust.fitting import MOST_RELATED

MOST_WINDOW_CELLS = 16_000
MOST_RECENT_CELLS = 32_000

_BYTES_A_FEATURE, _KDE_BYTES_A_FEATURE = 1_270, 390
_KERNEL_BYTES_A_FEATURE, _NAME_BYTES = 64, 160
_OTHER_BYTES = 8 * MOST_WINDOW_CELLS + 4 * MOST_RECENT_CELLS + 60_000


def is_watched(feature: str) -> bool:
    """A component's variance only restates its amplitude."""
    return not feature.startswith("V")


def kernel_room_bytes(features: int, variables: int, frame_rows: int, settings: Settings) -> int:
    """What a message has left for the kernel signals, beside so many watched features."""
    relations = 8 * min(variables, MOST_RELATED) ** 2
    spare = _spare_bytes(features, variables, frame_rows, settings)
    return spare - relations - features * _KERNEL_BYTES_A_FEATURE - variables * _NAME_BYTES


def _spare_bytes(features: int, variables: int, frame_rows: int, settings: Settings) -> int:
    each = _BYTES_A_FEATURE + _KDE_BYTES_A_FEATURE * (settings.limit == "kde")
    return MAX_MESSAGE_BYTES - _OTHER_BYTES - features * each - 8 * frame_rows * (variables + 2)


def check_size(variables: int, framer: Framer, settings: Settings) -> None:
    features = sum(map(is_watched, framer.features))
    empty, with_one = (_spare_bytes(n * features, n, framer.length, settings) for n in (0, 1))
    most = empty // (empty - with_one)
    if variables > most:
        raise SettingsError(
            f"{variables} variables are over the limit of {most} for frames of {framer.length:,} "
            f"rows and {framer.components} components: use fewer of one of these"
        )
