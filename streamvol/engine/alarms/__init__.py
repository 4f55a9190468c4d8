"""Alarms on each key's steps: a lone jump, and a lasting shift of the variance."""

from streamvol.engine.alarms.watch import Alarms

__all__ = ["Alarms"]
