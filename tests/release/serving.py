"""A server started through the public command alone, so that any release can run this."""

import contextlib
import json
import subprocess
import sys
import urllib.request

COMMAND = sys.executable, "-P", "-c", "from mcnoma_client.cli import main; main()"


def http_get(url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=10) as reply:
        return reply.read().decode()


@contextlib.contextmanager
def serving(*flags, env=None):
    """Yields the log's ``serving`` event."""
    ports = "--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"
    command = [*COMMAND, "serve", *ports, *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=env) as server:
        try:
            yield json.loads(next(line for line in server.stderr if '"serving"' in line))
        finally:
            server.terminate()
            server.communicate()
