from functools import partial

import pytest

from tests.cli.conftest import streamvol_here  # noqa: F401


@pytest.fixture
def joint(streamvol_here):  # noqa: F811
    """``streamvol joint`` in this process, in an empty folder."""
    return partial(streamvol_here, "joint")
