"""Every dependency of the product has wheels for each supported platform."""

import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support.servers import ROOT, output_of

pytestmark = pytest.mark.release

GLIBC = "2014", *(f"_2_{minor}" for minor in range(17, 29))
PLATFORMS = {
    ("linux", "x86_64"): [f"manylinux{version}_x86_64" for version in GLIBC],
    ("linux", "aarch64"): [f"manylinux{version}_aarch64" for version in GLIBC],
    ("darwin", "x86_64"): ["macosx_14_0_x86_64"],
    ("darwin", "arm64"): ["macosx_14_0_arm64"],
}


def as_seen_from(system, machine, lines):
    """pip would judge the markers by this machine, whatever its ``--platform``."""
    there = {"sys_platform": system, "platform_machine": machine}
    return "\n".join(
        f"{each.name}{each.specifier}"
        for each in map(Requirement, lines)
        if each.marker is None or each.marker.evaluate(there)
    )


@pytest.mark.parametrize(("system", "machine"), PLATFORMS)
def test_it_installs_without_a_compiler(tmp_path, system, machine):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = (ROOT / "constraints.txt").read_text().splitlines()
    (tmp_path / "wanted").write_text(as_seen_from(system, machine, project["dependencies"]))
    (tmp_path / "pins").write_text(as_seen_from(system, machine, pins))
    tags = [f"--platform={tag}" for tag in PLATFORMS[system, machine]]
    download = sys.executable, "-m", "pip", "download", "--only-binary=:all:", *tags
    output_of(*download, "-r", "wanted", "-c", "pins", "-d", "wheels", cwd=tmp_path)
    (numba,) = tmp_path.glob("wheels/numba-*.whl")
    assert machine in numba.name
