"""The docs' Python examples, run page by page on the sandbox that docs/client.md describes."""

import re
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

from flexledger.client import Client
from flexledger.register.founding import found
from tests.support.world import StoredNode, rome

ROOT = Path(__file__).resolve().parents[2]
SANDBOX = ROOT / "docs" / "roles" / "sandbox.py"
PAGES = [ROOT / "docs" / "client.md", *sorted(SANDBOX.parent.glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def sandbox(tmp_path_factory):
    """The filled node, and the variables that a reader's shell then has."""
    folder = tmp_path_factory.mktemp("docs") / "node"
    founded = found(folder, sandbox=rome("2026-06-08 10:00"))
    stored = StoredNode(folder, founded.ledger_id, {})
    with stored.running() as world, pytest.MonkeyPatch.context() as patch, redirect_stdout(StringIO()) as printed:
        patch.setenv("FLEXLEDGER_URL", world.url)
        patch.setenv("OPERATOR_TOKEN", founded.operator_token)
        runpy.run_path(str(SANDBOX))
    return stored, dict(re.findall(r"(\w+)=(\S+)", printed.getvalue()), OPERATOR_TOKEN=founded.operator_token)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_example_prints_what_its_page_shows(sandbox, page, tmp_path, monkeypatch):
    stored, variables = sandbox
    examples, names = EXAMPLE.findall(page.read_text()), {}
    assert len(examples) >= 3
    monkeypatch.chdir(tmp_path)
    with stored.copy_to(tmp_path / "node").running() as world:
        for name, value in (variables | {"FLEXLEDGER_URL": world.url}).items():
            monkeypatch.setenv(name, value)
        for code, shown in examples:
            with redirect_stdout(StringIO()) as printed:
                exec(compile(code, page.name, "exec"), names)
            assert printed.getvalue() == shown, code
        for client in (value for value in names.values() if isinstance(value, Client)):
            client.close()


def test_the_examples_pass_strict_mypy(tmp_path):
    for page in PAGES:
        (tmp_path / f"{page.stem}_page.py").write_text("\n".join(code for code, _ in EXAMPLE.findall(page.read_text())))
    command = [sys.executable, "-m", "mypy", SANDBOX, *tmp_path.glob("*.py")]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert checked.returncode == 0, checked.stdout
