"""The Dockerfile, built by buildah over a Debian base that is made here, and run read-only."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support.servers import ROOT, output_of

pytestmark = [
    pytest.mark.release,
    pytest.mark.skipif(os.geteuid() != 0, reason="debootstrap and chroot need root"),
]

# How this machine reaches its package index, which the base must share.
PIP_SETTINGS = "etc/pip.conf", "etc/ssl/certs/ca-certificates.crt"
READ_ONLY = """set -e; root=$1; shift
mount --bind "$root" "$root"; mount -o remount,ro,bind "$root"
mount --rbind /proc "$root/proc"; mount --rbind /dev "$root/dev"
exec chroot --userspec 4321:4321 "$root" env -i "$@"
"""
PROGRAM = """
import json, os
from mcnoma import Problem
from mcnoma_client import Client
from mcnoma_client.rpc.local_server import LocalServer
link = {"mcs_table": "nr-256qam", "sinr_mapping": "eesm"}
with LocalServer() as server, Client(server.address) as client:
    result = client.allocate(Problem([[1e4, 1e4]], noise_power_w=1, power_budget_w=2, **link))
    print(json.dumps([result.weighted_sum_rate, "".join(server.log), os.access("/tmp", os.W_OK)]))
"""


def test_it_serves_at_once_as_any_user_and_is_compiled_for_any_cpu_with_avx2(tmp_path):
    def buildah(*arguments):
        storage = "--root", tmp_path / "images", "--runroot", tmp_path / "run"
        return output_of("buildah", *storage, "--storage-driver", "vfs", *arguments).strip()

    base = tmp_path / "base"
    output_of("debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", base)
    for name in PIP_SETTINGS:
        if Path("/", name).exists():
            shutil.copy(Path("/", name), base / name)
    with (base / "etc/login.defs").open("a") as settings:
        settings.write("HOME_MODE 0700\n")  # as Debian 13 has it
    buildah("add", scratch := buildah("from", "scratch"), base, "/")
    buildah("commit", "--rm", scratch, "localhost/base")
    flags = "--isolation", "chroot", "--pull-never", "--build-arg", "BASE_IMAGE=localhost/base"
    buildah("build", *flags, "--tag", "localhost/mcnoma", ROOT)

    environment = json.loads(buildah("inspect", "localhost/mcnoma"))["OCIv1"]["config"]["Env"]
    root = buildah("mount", buildah("from", "localhost/mcnoma"))
    command = "unshare", "--mount", "sh", "-c", READ_ONLY, "sh", root, *environment
    value, log, is_writable = json.loads(output_of(*command, "python", "-c", PROGRAM))
    assert value == pytest.approx(2 * 7.40625) and not is_writable
    assert '"serving"' in log and '"compiling"' not in log
    indexes = [path.read_bytes() for path in Path(root, "home/mcnoma").rglob("*.nbi")]
    assert indexes and all(b"x86-64-v3" in index for index in indexes)
    shutil.rmtree(tmp_path)  # several gigabytes
