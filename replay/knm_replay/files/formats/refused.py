"""Formats that are known and not read. As delimited text they would give nonsense."""

import re
from collections.abc import Callable

from knm.errors import DataError
from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.options import NotARecordingError


def _refusal(kind: type[DataError], reason: str) -> Callable[[InputFile], Grid]:
    def refuse(file: InputFile) -> Grid:
        raise kind(reason)

    return refuse


OLD_EXCEL = Format(
    lambda file: file.head.startswith(b"\xd0\xcf\x11\xe0"),
    _refusal(DataError, "it is an old or password-protected Excel file; save it as xlsx or CSV"),
)
TAR = Format(
    lambda file: file.head[257:262] == b"ustar",
    _refusal(DataError, "it is a tar archive; unpack it and give the folder"),
)
MARKUP = Format(
    lambda file: re.match(rb"(?i)<(\?xml|!doctype|html|table)", file.text.head),
    _refusal(NotARecordingError, "it is a web page or XML, not a table; export it as CSV"),
)
