import warnings

import pytest

from mcnoma_client import read_channels


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file. Its warnings are left to the result's ``warnings``."""

    def from_content(content, name="GAINS.CSV", **flags):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning)
            return read_channels(tmp_path / name, **flags)

    return from_content
