"""Saves today's schemas and messages for `test_compatibility.py`.

Run `PYTHONPATH=tests python -m schemas.freeze N`, where N numbers the release being prepared.
"""

import json
import sys
from pathlib import Path

from knm_schemas import catalog
from knm_schemas.baselines import write_baseline
from knm_schemas.codec import Codec
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.state import encode_state
from support.wire import EVENTS, ORIGIN, REJECTED, SAMPLES, STATE, TREE

folder = Path(__file__).parent / "frozen" / str(int(sys.argv[1]))
folder.mkdir(exist_ok=True)
for name in {schema.name for schema in catalog.known().values()}:
    (folder / f"{name}.avsc").write_text(catalog.current(name).text)
codec, json_codec = Codec(), Codec(KafkaSettings(event_format="json"))
messages = {
    **{name: codec.encode_sample(message, ORIGIN) for name, message in SAMPLES.items()},
    **{name: codec.encode_event(event) for name, event in EVENTS.items()},
    **{f"{name}.json": json_codec.encode_event(event) for name, event in EVENTS.items()},
    "rejected": codec.encode_rejected(REJECTED),
    "state": encode_state(STATE),
}
as_hex = {name: data.hex() for name, data in messages.items()}
(folder / "messages.json").write_text(json.dumps(as_hex, indent=2) + "\n")
write_baseline(folder / "baseline.avro", TREE, 1)
