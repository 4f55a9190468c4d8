import os
from pathlib import Path

import pytest

from tests.kafka.broker import broker  # noqa: F401
from tests.tiny import script  # noqa: F401

SHARED = Path(__file__).parent.parent.parent / "shared"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that ``make quick`` leaves out."""
    for item in items:
        if {"broker", "cluster"} & set(item.fixturenames):
            item.add_marker(pytest.mark.server)


@pytest.fixture(scope="session")
def shared_data():
    """A function from a name, such as ``daily/sp500.csv``, to that file of real data."""
    if not SHARED.exists():
        pytest.skip("the real data are not in ../shared/data")

    def find(name):
        path = SHARED / "data" / name
        assert path.exists(), f"{name} is missing from the real data"
        return path

    return find


@pytest.fixture(scope="session")
def missing():
    """Skip for want of a program, saying what to install. In CI that is a failure."""

    def stop(advice):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(advice)

    return stop
