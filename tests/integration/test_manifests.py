"""What can be checked of the Kubernetes and Compose files without a cluster or an engine."""

import subprocess

import yaml

from mcnoma import __version__
from tests.support.servers import BIN, DEPLOY


def test_kubernetes_files_match_the_api_schema():
    kustomization = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())
    validate = [BIN / "kubernetes-validate", "--strict", *kustomization["resources"]]
    subprocess.run(validate, cwd=DEPLOY, check=True)


def test_envoy_accepts_its_file_unchanged():
    subprocess.run([BIN / "envoy", "--mode", "validate", "-c", DEPLOY / "envoy.yaml"], check=True)


def test_compose_mounts_files_that_exist_and_the_images_carry_this_version():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    mounts = [volume for each in services.values() for volume in each.get("volumes", ())]
    assert mounts and all((DEPLOY / mount.split(":")[0]).exists() for mount in mounts)
    (image,) = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())["images"]
    assert services["mcnoma"]["image"] == f"mcnoma:{__version__}" and image["newTag"] == __version__
