"""The workers' consumer group, which admits only workers with the same settings.

The settings' fingerprint is part of the name of the assignment protocol. Kafka refuses a member
whose protocol differs from the group's, at once and without a rebalance. The settings themselves
travel in each member's metadata, so that the difference can be named.
"""

import asyncio
import json
import logging
import time
from dataclasses import asdict, dataclass
from typing import Any

import faust
from aiokafka.abc import AbstractTokenProvider
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.coordinator.protocol import ConsumerProtocolMemberMetadata
from aiokafka.errors import KafkaError, for_code
from faust.assignor.partition_assignor import PartitionAssignor
from faust.auth import OAuthCredentials
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth
from faust.types import TP

from knm_agents.worker.agreement import SharedSettings
from knm_agents.worker.errors import WorkerError
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.oauth import token_source
from knm_schemas.kafka.progress import worker_group
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)
# A command that sets up no logging would print aiokafka's retries. Failures surface as errors.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())

_TIMEOUT_S = 10.0
_MARGIN_S = 3.0


class FleetAssignor(PartitionAssignor):
    shared: SharedSettings
    kept: frozenset[int] = frozenset()  # partitions whose state the worker still holds

    @property
    def name(self) -> str:
        return f"knm-{self.shared.fingerprint}"

    def metadata(self, topics: set[str]) -> Any:
        document = json.loads(self._metadata.dumps()) | {"knm": asdict(self.shared)}
        return ConsumerProtocolMemberMetadata(
            self.version, list(topics), json.dumps(document).encode()
        )

    def assigned_actives(self) -> set[TP]:
        """Faust recovers the changelogs among these."""
        return {tp for tp in super().assigned_actives() if tp.partition not in self.kept}


@dataclass(frozen=True)
class Group:
    state: str  # Kafka's word: Stable, Empty, PreparingRebalance, ...
    members: int
    shared: SharedSettings | None  # known only while it is stable, and of this release

    def differences(self, own: SharedSettings) -> str:
        if self.shared:
            return own.differences(self.shared)
        return "they run another release" if self.members and self.state == "Stable" else ""


async def describe_group(kafka: KafkaSettings) -> Group:
    admin = AIOKafkaAdminClient(
        bootstrap_servers=kafka.broker_list, **credentials_to_aiokafka_auth(credentials(kafka))
    )
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            await admin.start()
            (answer,) = await admin.describe_consumer_groups([worker_group(kafka)])
        code, _, state, _, _, members, *_ = answer.groups[0]
        if code:
            raise for_code(code)()
    except (KafkaError, TimeoutError) as error:
        raise BrokerError(f"Kafka does not describe {worker_group(kafka)}: {error!r}") from None
    finally:
        await admin.close()
    try:
        metadata = ConsumerProtocolMemberMetadata.decode(members[0][3])
        return Group(state, len(members), SharedSettings(**json.loads(metadata.user_data)["knm"]))
    except (ValueError, LookupError, TypeError):
        return Group(state, len(members), None)


async def explain_refusal(kafka: KafkaSettings, own: SharedSettings) -> None:
    """Raises `WorkerError` once the others have outlived their session: killed ones would not."""
    began, patience_s, differences = time.monotonic(), own.session_timeout_s, ""
    while time.monotonic() - began < patience_s + _MARGIN_S:
        if not differences:
            try:
                group = await describe_group(kafka)
            except BrokerError as error:
                log.warning("%s", error)
            else:
                patience_s = group.shared.session_timeout_s if group.shared else patience_s
                if differences := group.differences(own):
                    log.warning(
                        "Not joining while workers with other settings run: %s", differences
                    )
        await asyncio.sleep(1.0)
    raise WorkerError(
        f"the settings differ from those of the running workers ({differences or 'see `knm check`'}"
        "): give this worker theirs, or stop them all before you change settings"
    )


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, kafka: KafkaSettings) -> None:
        self._source = token_source(kafka)

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self._source.current))[0]
        except BrokerError as error:  # aiokafka tries again after a connection's error
            log.warning("%s", error)
            raise ConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._source.extensions


def credentials(kafka: KafkaSettings) -> Any:
    context = kafka.ssl_context()  # it must be inside, or the secret goes out in the clear
    if kafka.sasl == "OAUTHBEARER":
        return OAuthCredentials(oauth_cb=_Tokens(kafka), ssl_context=context)
    if kafka.sasl:
        return faust.SASLCredentials(
            username=kafka.username,
            password=kafka.password(),
            mechanism=kafka.sasl,
            ssl_context=context,
        )
    return faust.SSLCredentials(context) if context else None
