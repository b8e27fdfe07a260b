"""Runs the sections named on the command line, or all, and prints Markdown tables."""

import importlib
import os
import platform
import sys

from mcnoma_service import first_answers

SECTIONS = (
    "quality",
    "stages",
    "costs",
    "solver",
    "rpc",
    "methods",
    "limits",
    "link",
    "floors",
    "eesm",
    "formats",
    "antennas",
    "start",
    "emulator",
    "network",
    "real_gain",
    "qos",
    "gym",
    "ns3",
    "service",
    "sharing",
    "callers",
    "files",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown sections {sorted(unknown)}: choose from {SECTIONS}.")
    first_answers.forgo()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n## {section}\n", flush=True)
        importlib.import_module(f"tests.benchmarks.{section}").run()
