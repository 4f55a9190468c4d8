from tests.cli.conftest import run, streamvol_here  # noqa: F401
