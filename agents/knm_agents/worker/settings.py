"""The `[worker]` table of the settings file."""

from pydantic import Field

from knm.config.section import Seconds, Section


class WorkerSettings(Section):
    """How a worker runs. `docs/operations.md` describes each field."""

    http: str | None = None
    checkpoint: Seconds = Field(default=10.0, ge=0.1, le=3600)
    checkpoint_bytes_per_s: int = Field(default=1_000_000, ge=1_000)
    session_timeout: Seconds = Field(default=10.0, ge=1, le=1800)
    tick: Seconds = Field(default=5.0, ge=0.05, le=3600)
    expire: Seconds = Field(default=7 * 86_400.0, ge=1)
    max_streams: int = Field(default=50_000, ge=1)
