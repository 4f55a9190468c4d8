"""The state file of a run on a file or on standard input."""

import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

from streamvol import envelope
from streamvol.errors import SettingsError, StateError
from streamvol.text import printable

T = TypeVar("T")

_SHARE_OF_TIME = 0.1  # For checkpoints; a round figure that trades speed against work to redo.


class StateFile:
    """A state file, locked while it is entered so that two runs cannot take the same ticks."""

    def __init__(self, path: str, eager: bool) -> None:
        """``eager`` saves more often, for an input that cannot be read a second time."""
        self._pause = 0.05 if eager else 1.0  # The least seconds between checkpoints.
        self.path = Path(os.path.realpath(path))
        self.name = printable(path, 200)
        # The state itself is replaced at each checkpoint, so it cannot hold the lock.
        self._lock_path = self.path.with_name(f".{self.path.name}.lock")
        self._lock: int | None = None
        self._next = 0.0

    def __enter__(self) -> Self:
        if self.path.exists() and not self.path.is_file():
            raise SettingsError(f"--state {self.name} is not a regular file")
        try:
            while not self._take_lock():
                pass
        except BlockingIOError:
            raise StateError(f"{self.name} is in use by another run") from None
        except OSError as error:
            raise SettingsError(f"cannot keep state in {self.name}: {error.strerror}") from None
        return self

    def __exit__(self, *exception: object) -> None:
        if self._lock is not None:
            if sys.platform != "win32":
                self._lock_path.unlink(missing_ok=True)
            os.close(self._lock)

    def _take_lock(self) -> bool:
        """Lock the file. False if the run that held the lock has removed its file meanwhile."""
        lock = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if sys.platform == "win32":
                import msvcrt

                try:
                    msvcrt.locking(lock, msvcrt.LK_NBLCK, 1)
                except PermissionError:
                    raise BlockingIOError from None
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.fstat(lock).st_nlink:
                self._lock = lock
        finally:
            if self._lock is None:
                os.close(lock)
        return self._lock is not None

    def load(self, load: Callable[[BinaryIO], T]) -> T | None:
        """What ``load`` makes of the file; None if there is none yet."""
        return envelope.read_file(self.path, load) if self.path.exists() else None

    @property
    def due(self) -> bool:
        """Whether it is time for another checkpoint."""
        return time.monotonic() >= self._next

    def save(self, pieces: Iterable[bytes], began: float) -> None:
        """Save a checkpoint whose work started at ``began``. A slow one puts off the next."""
        envelope.write_file(self.path, pieces)
        now = time.monotonic()
        self._next = now + max(self._pause, (now - began) / _SHARE_OF_TIME)
