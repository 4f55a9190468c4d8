"""Where the metrics are served."""

import re

from streamvol.errors import SettingsError
from streamvol.text import quoted

LOOPBACK = "127.0.0.1"
_FORM = re.compile(r"(?:(?:\[([0-9A-Za-z:.%]+)\]|([\w.-]*)):)?([0-9]{1,5})", re.ASCII)


def parse_address(text: str | int) -> tuple[str, int]:
    """The host and port of ``[HOST:]PORT``. Without a host, it is the loopback address."""
    match = _FORM.fullmatch(str(text).strip())
    if not match or int(match[3]) > 65535:
        raise SettingsError(
            "--metrics takes [HOST:]PORT, such as 9464, 0.0.0.0:9464 or [::1]:9464, "
            f"not {quoted(text)}"
        )
    return match[1] or match[2] or LOOPBACK, int(match[3])
