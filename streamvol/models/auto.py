"""The default model."""

from typing import Literal

from streamvol.models.garch import GJR, _GjrSettings


class _AutoSettings(_GjrSettings):
    dist: Literal["normal", "t", "skewt"] = "t"


class Auto(GJR):
    """GJR with Student-t noise."""

    name = "auto"
    _Settings = _AutoSettings
