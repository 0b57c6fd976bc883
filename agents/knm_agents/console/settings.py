"""The `[console]` table of the settings file."""

import os
import re
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from knm.config.section import Section
from knm.errors import SettingsError

DEFAULT_PORT = 8750
TOKEN_VARIABLE = "KNM_CONSOLE_TOKEN"
_TOKEN = re.compile(r"[!-~]{16,1000}")  # what a header can carry


class ConsoleSettings(Section):
    """It holds no secret, so may be logged. `docs/console.md` describes each field."""

    http: str | None = None
    token_file: Path | None = None
    max_streams: int = Field(default=200_000, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _refuse_secret(cls, values: Any) -> Any:
        if isinstance(values, dict) and "token" in values:
            raise ValueError(
                "a token does not belong in the settings: set token_file, "
                f"or {TOKEN_VARIABLE} in the environment"
            )
        return values

    def token(self) -> str | None:
        if self.token_file:
            source = f"token_file {self.token_file}"
            try:
                token = self.token_file.read_text("utf-8-sig", "replace").strip()
            except OSError as error:
                raise SettingsError(f"cannot read {source}: {error.strerror}") from None
        else:
            source, token = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE, "").strip()
            if not token:
                return None
        if not _TOKEN.fullmatch(token):
            raise SettingsError(
                f"{source} must hold 16 to 1,000 ASCII characters and no space: "
                "`openssl rand -hex 24` makes a token"
            )
        return token
