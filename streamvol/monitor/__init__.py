"""What a running job tells Prometheus and its supervisor: /metrics, /healthz and /readyz."""

from streamvol.monitor.address import parse_address
from streamvol.monitor.monitor import MAX_KEYS, Monitor

__all__ = ["MAX_KEYS", "Monitor", "parse_address"]
