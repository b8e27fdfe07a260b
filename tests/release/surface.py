"""Lists the public surface of whichever mcnoma is imported, a name a line.

    python -m tests.release.surface > tests/release/surface.txt    # at a release
    python -m tests.release.surface --against tests/release/surface.txt

It uses public names only, and reads flags, JSON keys and metrics from the running commands.
"""

import argparse
import dataclasses
import enum
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import mcnoma
import mcnoma_client
import mcnoma_client.gym
import mcnoma_service
from tests.release.serving import COMMAND, http_get, serving

REQUEST = Path(__file__).parents[2] / "client/examples/request.json"


def parameters(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = position if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"python {name}({place}: {each.name}{default})"


def members(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"python {name}.{each.name} = {each.value}" for each in kind)
    elif issubclass(kind, Exception):
        bases = (base for base in kind.__mro__ if not base.__name__.startswith("_"))
        yield from (f"python {name} is {base.__name__}" for base in bases)
        yield f"python {name}.code = {kind.code.name}"
    else:
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        for member in {*dir(kind), *inspect.get_annotations(kind), *(f.name for f in fields)}:
            if member == "__init__" or not member.startswith("_"):
                yield f"python {name}.{member}"
                if inspect.isfunction(method := getattr(kind, member, None)):
                    yield from parameters(f"{name}.{member}", method)


def python_names():
    for package in mcnoma, mcnoma_service, mcnoma_client, mcnoma_client.gym:
        for short in package.__all__:
            name, value = f"{package.__name__}.{short}", getattr(package, short)
            yield f"python {name}"
            yield from (members if inspect.isclass(value) else parameters)(name, value)


def run(*arguments):
    wide = os.environ | {"COLUMNS": "400", "TERMINAL_WIDTH": "400", "NO_COLOR": "1"}
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=wide).stdout


def flags():
    for command in re.findall(r"^│ ([a-z]+) ", run("--help"), re.MULTILINE):
        text = run(command, "--help")
        rows = re.findall(r"^│[ *]+((?:--?[\w-]+ +)+)", text, re.MULTILINE)
        yield from (f"flag {command} {flag}" for row in rows for flag in row.split())
        yield from (f"variable {name}" for name in re.findall(r"MCNOMA_\w+", text))


def keys(prefix, document):
    if isinstance(document, list):
        for item in document:
            yield from keys(f"{prefix}[]", item)
    elif isinstance(document, dict):
        for key, value in document.items():
            yield f"{prefix}.{key}"
            yield from keys(f"{prefix}.{key}", value)


def outputs():
    """The scenario keys are among them, since ``emulate`` prints every one."""
    with tempfile.TemporaryDirectory() as folder:
        with serving("--record", folder) as where:
            for line in (
                ("demo", "--slots", 2),
                ("allocate", REQUEST),
                ("emulate", "--slots", 2),
                ("loadtest", "--duration-s", 0.1),
                ("health",),
                ("figures", "--drops", 2, "--penalty-sca-drops", 0, "--output", folder),
            ):
                document = json.loads(run(*line, "--json", "--server", where["listen"]))
                yield from keys(f"json {line[0]} ", document)
            text = http_get(f"http://{where['metrics_listen']}/metrics")
        yield from keys("json audit ", json.loads(run("audit", folder, "--json")))
    for name, labels in re.findall(r"^((?:mcnoma|grpc)_\w+)(\{.*\})?", text, re.MULTILINE):
        yield f"metric {name} {','.join(sorted(re.findall(r'[{,](.+?)=', labels)))}".strip()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="fail if a line of this file is gone")
    against, today = parser.parse_args().against, {*python_names(), *flags(), *outputs()}
    if against is None:
        print("\n".join(sorted(today)))
    elif gone := sorted(set(against.read_text().splitlines()) - today):
        sys.exit("Released, but now missing or changed:\n  " + "\n  ".join(gone))


if __name__ == "__main__":
    main()
