"""The program, with only what Windows and macOS both offer: python -m tests.elsewhere ARGUMENTS

The package's own imports get stand-ins that lack, or refuse, what Windows does. Libraries see the
real system, since they choose their own code for each. ``import`` as the argument imports it all.
"""

import builtins
import datetime
import errno
import fcntl
import os
import pkgutil
import re
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

LACKING_MODULES = {"curses", "fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
LACKING = {
    "os": r"sched_.*|posix_.*|pread.*|pwrite.*|fork.*|fdatasync|sync|wait[34]?|killpg"
    r"|[gs]etpriority|get(e?[ug]id|loadavg)|f?chown|fchmod|lockf|mkfifo|nice|sendfile"
    r"|statvfs|sysconf|uname|[gs]et_blocking"
    r"|O_(DIRECT.*|CLOEXEC|NONBLOCK|NOFOLLOW|D?SYNC|TMPFILE)",
    "signal": r"SIG(HUP|PIPE|QUIT|KILL|USR.|ALRM|CHLD|WINCH|STOP|CONT)|pthread_.*|alarm|pause"
    r"|[gs]etitimer|siginterrupt",
    "select": r".*",  # Windows waits on sockets only.
    "socket": r"AF_UNIX|SO_REUSEPORT|TCP_(USER_TIMEOUT|CORK|QUICKACK)",
    "time": r"clock_.*|CLOCK_.*|tzset",
    "mmap": r"(MAP|PROT|MADV)_.*",
}


class StandIn(ModuleType):
    def __init__(self, name, **changed):
        super().__init__(name)
        vars(self).update(changed)

    def __getattr__(self, name):
        if re.fullmatch(LACKING.get(self.__name__, ""), name):
            raise AttributeError(f"{self.__name__}.{name} is not on every system")
        return getattr(import_module(self.__name__), name)


def refuse(*names):
    raise PermissionError(errno.EACCES, "Permission denied", *map(str, names))


def open_no_folder(path, *more):
    return refuse(path) if os.path.isdir(path) else os.open(path, *more)


def replace_no_open_file(source, target):
    """At the first try of each name, a virus scanner has the file open."""
    held = {os.path.realpath(link) for link in Path("/dev/fd").iterdir()}
    if target not in scanned or held & {os.path.realpath(source), os.path.realpath(target)}:
        scanned.add(target)
        refuse(target)
    os.replace(source, target)


def locking(descriptor, mode, size):
    with suppress(BlockingIOError):
        return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    return refuse()


class SinceTheEpoch(datetime.datetime):
    @classmethod
    def fromtimestamp(cls, seconds, tz=None):
        if seconds < 0:
            raise OSError(errno.EINVAL, "Invalid argument")
        return datetime.datetime.fromtimestamp(seconds, tz)


scanned = set()
STAND_INS = {name: StandIn(name) for name in LACKING} | {
    "os": StandIn("os", open=open_no_folder, replace=replace_no_open_file),
    "sys": StandIn("sys", platform="win32"),
    "msvcrt": StandIn("msvcrt", locking=locking, LK_NBLCK=2),
}
STAND_INS["os"].name = "nt"


def import_with_less(name, globals=None, *more, usual=builtins.__import__, **named):
    importer = (globals or {}).get("__name__") or ""
    if importer.startswith("streamvol"):
        if name in LACKING_MODULES:
            raise ModuleNotFoundError(f"{name} is not on every system")
        if name in STAND_INS:
            return STAND_INS[name]
        if name == "datetime" and importer.startswith("streamvol.readers"):
            return StandIn(name, datetime=SinceTheEpoch)
    return usual(name, globals, *more, **named)


if __name__ == "__main__":
    builtins.__import__ = import_with_less
    warnings.filterwarnings("error", category=EncodingWarning, module="streamvol")
    package = import_module("streamvol")
    if sys.argv[1:] == ["import"]:
        for found in pkgutil.walk_packages(package.__path__, "streamvol."):
            if found.name != "streamvol.__main__":
                print(import_module(found.name).__name__)
    else:
        import_module("streamvol.cli").main()
