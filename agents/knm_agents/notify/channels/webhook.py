"""Signed webhooks, as the Standard Webhooks specification has them."""

import base64
import hmac
import time

from knm_agents.notify import wording
from knm_agents.notify.channels.http import HttpChannel, HttpDestination, Url, as_json
from knm_agents.notify.notice import IncidentNotice

_SHORTEST_KEY_BYTES = 24


class WebhookDestination(HttpDestination):
    url: Url


class WebhookChannel(HttpChannel[WebhookDestination]):
    destination_model = WebhookDestination
    secret_name = "signing secret"
    disabling_status = 410

    def configure(self) -> None:
        self.set_url(self.destination.url)
        # Several secrets give as many signatures, so that one can be replaced without a gap.
        secrets = [each.removeprefix("whsec_") for each in self.read_secret().split()]
        self.hide(*secrets)
        try:
            padded = (each.rstrip("=") + "=" * (-len(each.rstrip("=")) % 4) for each in secrets)
            self._keys = [base64.b64decode(each, validate=True) for each in padded]
        except ValueError:
            self._keys = [b""]
        if min(map(len, self._keys)) < _SHORTEST_KEY_BYTES:
            raise self.settings_error(
                f"its signing secret must be whsec_ and {_SHORTEST_KEY_BYTES} or more bytes "
                "in base64: `openssl rand -base64 32` makes them"
            )

    async def send(self, notices: list[IncidentNotice]) -> None:
        (notice,) = notices
        body = as_json(
            {
                "type": f"incident.{notice.step}",
                "timestamp": wording.iso_time(notice.at),
                "data": wording.document(notice, self.console_url),
            }
        )
        message_id, timestamp = f"msg_{notice.id}", str(int(time.time()))
        signed = f"{message_id}.{timestamp}.".encode() + body
        digests = (base64.b64encode(hmac.digest(key, signed, "sha256")) for key in self._keys)
        headers = {
            "webhook-id": message_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": " ".join(f"v1,{each.decode()}" for each in digests),
        }
        await self.post(body, headers)
