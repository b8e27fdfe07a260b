import pytest

from tests.support.servers import ROOT, output_of


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The C++ and ns-3 examples."""
    folder = tmp_path_factory.mktemp("build")
    output_of("cmake", "-S", ROOT / "client/examples/ns3", "-B", folder)
    output_of("cmake", "--build", folder, "--parallel", 2)
    return folder
