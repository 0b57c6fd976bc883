"""Says why Python refuses a certificate. Since 3.13 it is stricter than librdkafka and Java."""

import re
import socket
import ssl

from knm_schemas.errors import BrokerError
from knm_schemas.kafka.settings import KafkaSettings

_HANDSHAKE_S = 3.0
_STRICT_RULES = re.compile(
    "Missing (Authority|Subject) Key Identifier|Basic Constraints of CA cert not marked critical"
)


def certificate_problem(error: BaseException, setting: str = "ca_file") -> str:
    """Goes on from "the certificate"."""
    refused = "is refused by Python 3.13 and later"
    if "key usage extension" in str(error):
        return (
            f"{refused}, since its authority's certificate has no key-usage extension: "
            f"issue that again with keyUsage=critical,keyCertSign, and give it as {setting}"
        )
    if rule := _STRICT_RULES.search(str(error)):
        return f"{refused} ({rule[0]}): issue it and its authority's again, as RFC 5280 asks"
    return f"is not trusted, or is for another host: see {setting}"


def check_python_tls(settings: KafkaSettings) -> None:
    """Faust connects with Python's TLS, and would say only that no broker answers."""
    if (context := settings.ssl_context()) is None:
        return
    for address in settings.broker_list:
        host, _, port = address.rpartition(":")
        host = host.strip("[]")
        try:
            with socket.create_connection((host, int(port)), _HANDSHAKE_S) as connection:
                context.wrap_socket(connection, server_hostname=host).close()
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(
                f"the certificate of Kafka at {address} {certificate_problem(error)}"
            ) from None
        except OSError:  # `connect` explains these
            continue
        return
