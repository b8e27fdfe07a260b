"""The docs' Python, run outside the checkout."""

import re
import sys

import pytest

from tests.support.servers import ROOT, output_of

PAGES = {page.name: page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


@pytest.mark.parametrize("page", sorted(name for name in PAGES if "```python" in PAGES[name]))
def test_a_pages_python_snippets_run_in_order(server, tmp_path, page):
    script = "\n".join(re.findall(r"^```python\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE))
    script = script.replace("localhost:50051", server.address)
    assert output_of(sys.executable, "-W", "error", "-c", script, cwd=tmp_path)
