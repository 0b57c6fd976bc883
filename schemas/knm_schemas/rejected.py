"""A record that could not be used, as the rejected topic holds it."""

from dataclasses import asdict, dataclass
from typing import Any

from knm_schemas.origins import Origin

KEPT_BYTES = 64_000
_KEPT_KEY_BYTES = 1_000
_KEPT_REASON_LENGTH = 1_000


@dataclass(frozen=True, slots=True)
class Rejected:
    """Why a record was refused, where it lies, and its bytes."""

    reason: str
    origin: Origin
    key: bytes | None = None
    value: bytes | None = None
    size: int = 0  # of the value before it was cut; filled in when this is encoded

    def to_record(self) -> dict[str, Any]:
        return {
            "reason": self.reason[:_KEPT_REASON_LENGTH].encode(errors="replace").decode(),
            "origin": asdict(self.origin),
            "key": self.key and self.key[:_KEPT_KEY_BYTES],
            "value": self.value and self.value[:KEPT_BYTES],
            "size": max(self.size, len(self.value or b"")),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Rejected":
        origin = Origin(**record["origin"])
        return cls(record["reason"], origin, record["key"], record["value"], record["size"])
