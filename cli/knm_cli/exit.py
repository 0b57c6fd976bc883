"""Ends a process that has run Faust, whose threads would keep it alive while Kafka is down."""

import contextlib
import logging
import os
import sys
import traceback
from collections.abc import Iterator

from knm.errors import KnmError
from knm.text import printable


@contextlib.contextmanager
def abrupt_exit(logged: bool = False) -> Iterator[None]:
    """Exits when the block ends. With `logged`, an error is written as a log entry."""
    code = 1
    try:
        yield
        code = 0
    except KnmError as error:
        if logged:
            logging.getLogger(__name__).error("%s", error)
        else:
            print(f"knm: {printable(str(error))}", file=sys.stderr)
    except SystemExit as request:
        code = request.code if isinstance(request.code, int) else 1
    except KeyboardInterrupt:
        code = 130
    except BrokenPipeError:
        pass
    except Exception:
        traceback.print_exc()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(code)
