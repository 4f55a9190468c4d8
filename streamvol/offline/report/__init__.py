"""A backtest as one page of HTML, with its charts inline and no script."""

from streamvol.offline.report.panels import page

__all__ = ["page"]
