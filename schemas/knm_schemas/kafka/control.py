"""Sends commands to streams through the control topic."""

import getpass
import secrets
from collections.abc import Iterable

from knm.config.bounds import MAX_NAME_LENGTH
from knm.messages import Command
from knm_schemas.codec import Codec
from knm_schemas.kafka.sender import Sender
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import ensure_topics, message_key

MOST_TEXT = 2_000  # characters in a note or a finding
_TIMEOUT_S = 12.0  # someone is waiting


def new_command_id() -> str:
    return secrets.token_hex(8)


def local_user() -> str:
    """A name for `Command.issued_by`."""
    try:
        return getpass.getuser()[:MAX_NAME_LENGTH]
    except (OSError, KeyError):  # a container's user may have no name
        return ""


def send_commands(settings: KafkaSettings, commands: Iterable[Command]) -> None:
    """Returns once the brokers hold them all. Sending the same id again changes nothing."""
    codec = Codec(settings)
    records = [(message_key(command), codec.encode_sample(command)) for command in commands]
    ensure_topics(settings, ("control",))
    sender = Sender(settings, timeout_s=_TIMEOUT_S)
    for key, value in records:
        sender.send(settings.topic("control"), key, value)
    sender.flush()
