"""The reference pages name everything that is public."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import mcnoma
import mcnoma_client
import mcnoma_client.gym
import mcnoma_service
from mcnoma_client.cli.serve import serve
from mcnoma_client.emulator.results.records import COLUMNS
from mcnoma_client.emulator.scenario.keys import Flow, Scenario, Share
from tests.support.servers import ROOT


def missing(page, names):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if not re.search(rf"`\[?{name}\]?`", text)]


@pytest.mark.parametrize("package", [mcnoma, mcnoma_service, mcnoma_client])
def test_the_api_page_lists_every_public_name(package):
    assert missing("api.md", package.__all__) == []


PUBLIC = {
    name: getattr(package, name)
    for package in (mcnoma, mcnoma_service, mcnoma_client, mcnoma_client.gym)
    for name in package.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"np": np, **PUBLIC})
    runner, report = doctest.DocTestRunner(), []
    for test in found:
        for example in test.examples:
            example.source = example.source.replace("localhost:50051", server.address)
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
    assert runner.tries or PUBLIC[name] in mcnoma.McnomaError.__subclasses__()


def test_the_site_holds_every_page():
    listed = (ROOT / "docs/index.md").read_text().split()
    assert [page.stem for page in ROOT.glob("docs/*.md") if page.stem not in listed] == ["index"]


def test_the_emulator_page_lists_every_key():
    tables = [top := dataclasses.asdict(Scenario()), *(v for v in top.values() if type(v) is dict)]
    tables += vars(Flow()), vars(Share())
    assert missing("emulator.md", [key for table in tables for key in table]) == []


def test_the_studies_page_lists_every_key_of_a_report_and_column_of_a_record():
    report = mcnoma_client.emulate("paper", only="oma", slots=2)["oma"]
    report |= report["flows"]["traffic"]
    assert (
        missing("studies.md", [*report, *(key for each in COLUMNS.values() for key in each)]) == []
    )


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
