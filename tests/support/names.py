import uuid

from kafka_broker import free_ports


def free_port():
    return free_ports(1)[0]


def unique_name(prefix="test"):
    """A topic prefix or group that no other test uses."""
    return f"{prefix}-{uuid.uuid4().hex[:10]}"
