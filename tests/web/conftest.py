import pytest

from tests.web.support import Site


@pytest.fixture
def site():
    with Site() as running:
        yield running
