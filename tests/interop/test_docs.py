"""Runs every snippet that stands under a `<!-- prints: PATTERN -->` in the docs."""

import os
import re
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
DOCUMENTED_ADDRESS = "127.0.0.1:8000"
INTERPRETERS = {
    "python": [sys.executable, "-c"],
    "js": ["node", "--input-type=module", "-e"],
    "sh": ["bash", "-euc"],
}
SNIPPETS = [
    pytest.param(*found.groups(), id=f"{page}-{number}")
    for page in ["sdks.md", "trading.md"]
    for number, found in enumerate(
        re.finditer(r"<!-- prints: (.*?) -->\n```(\w+)\n(.*?)```", (HERE / "../../docs" / page).read_text(), re.DOTALL)
    )
]


def test_no_snippet_of_an_sdk_goes_untested():
    for page in ["sdks.md", "trading.md"]:
        assert not re.search(r"(?<!-->)\n```(python|js)\n", (HERE / "../../docs" / page).read_text())


@pytest.mark.parametrize("pattern, language, code", SNIPPETS)
def test_snippet(demo, run, pattern, language, code):
    assert DOCUMENTED_ADDRESS in code
    path = f"{HERE / 'node_modules/.bin'}:{os.environ['PATH']}"
    assert re.search(pattern, run(*INTERPRETERS[language], code.replace(DOCUMENTED_ADDRESS, demo), PATH=path))
