"""Real-time variance forecasts from streams of ticks."""

__version__ = "0.1.0"
