"""The shipped Envoy configuration, pointed at replicas on loopback."""

import contextlib
import json

import yaml

from tests.release.serving import http_get
from tests.support.servers import BIN, DEPLOY, free_address, running, wait_for


def _socket(address):
    host, port = address.split(":")
    return {"socket_address": {"address": host, "port_value": int(port)}}


def healthy_replicas(admin):
    with contextlib.suppress(OSError):
        return http_get(f"http://{admin}/clusters").count("health_flags::healthy")
    return 0


@contextlib.contextmanager
def envoy(replicas, folder, *flags):
    """Yields the addresses of the proxy and its admin page. Only addresses are changed."""
    config = yaml.safe_load((DEPLOY / "envoy.yaml").read_text())
    listen, admin = free_address(), free_address()
    config["admin"]["address"] = _socket(admin)
    config["static_resources"]["listeners"][0]["address"] = _socket(listen)
    config["static_resources"]["clusters"][0]["load_assignment"]["endpoints"][0]["lb_endpoints"] = [
        {"endpoint": {"address": _socket(replica.address)}} for replica in replicas
    ]
    path = folder / "envoy.json"
    path.write_text(json.dumps(config))
    # Started directly, since the package's launcher would leave Envoy behind when killed.
    binary = next(BIN.parent.glob("lib/*/site-packages/envoy/_bin/envoy"))
    flags += "--concurrency", "1", "--disable-hot-restart", "--log-level", "error"
    with running(binary, "-c", path, *flags, stderr=None) as process:
        wait_for(lambda: process.poll() is not None or healthy_replicas(admin) == len(replicas))
        assert process.poll() is None, "Envoy ended at once: see its standard error"
        yield listen, admin
