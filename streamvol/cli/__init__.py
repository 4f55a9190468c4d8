"""The command line. Each command is a module of the same name, with a ``command``."""

from streamvol.cli.program import main

__all__ = ["main"]
