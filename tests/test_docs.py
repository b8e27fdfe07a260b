"""The reference pages name everything that is public."""

import dataclasses
import inspect
import re

import pytest

import mcnoma
import mcnoma_client
import mcnoma_service
from mcnoma_client.cli.serve import serve
from mcnoma_client.emulator.scenario import Scenario
from tests.support.servers import ROOT


def missing(page, names):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if not re.search(rf"`\[?{name}\]?`", text)]


@pytest.mark.parametrize("package", [mcnoma, mcnoma_service, mcnoma_client])
def test_the_api_page_lists_every_public_name(package):
    assert missing("api.md", package.__all__) == []


def test_the_emulator_page_lists_every_key():
    tables = [top := dataclasses.asdict(Scenario()), *(v for v in top.values() if type(v) is dict)]
    assert missing("emulator.md", [key for table in tables for key in table]) == []


def test_the_server_page_lists_every_flag_and_metric(server):
    flags = ["--" + name.replace("_", "-") for name in inspect.signature(serve).parameters]
    series = re.findall(r"^# TYPE ((?:mcnoma|grpc)_\w+)", server.metrics_text(), re.MULTILINE)
    assert series and missing("server.md", flags + series) == []


def test_links_lead_somewhere():
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]
