import pytest

from tests.support import ns3


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The C++ and ns-3 examples."""
    return ns3.build(tmp_path_factory.mktemp("build"))
