"""The docs' examples run, their links lead somewhere, and their tables are current.

A page's fenced blocks run in order, in a scratch folder with a copy of examples/, against a fresh
server:

- `python` is run as a script.
- `console`: bash runs each `$ ` line, whose output must be the lines below it; `...` is anything.
- `toml` with a [devices.*] table must load.
- A block after `<!-- file: NAME -->` is written to NAME, or must equal it if it is an example.
- `sh` is for what needs root, a daemon or a second terminal, which other tests cover.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from chiprig.emulator import Rig
from chiprig.emulator.chips import BUILT_IN
from support import PATIENCE_S, ROOT, missing, served

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- file: (\S+) -->\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def page_id(page):
    return str(page.relative_to(ROOT))


def run_console(block, **options):
    for command, expected in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
        result = subprocess.run(["bash", "-c", command], **options)
        if absent := re.search(
            r'([\w-]+)"?: (command not found|not found|no such command)', result.stdout
        ):
            missing(f"{absent[1]} is not installed")
        pattern = ".*".join(map(re.escape, " ".join(expected.split()).split("...")))
        assert re.fullmatch(
            pattern.replace(r"\ .*\ ", r"\ (.*\ )?"), " ".join(result.stdout.split())
        ), f"$ {command}\n{result.stdout}"


@pytest.mark.docs
@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(python|console|toml)", p.read_text())], ids=page_id
)
def test_the_examples_run(page, tmp_path, tmp_path_factory):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    with served(tmp_path_factory.mktemp("server")) as server:
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
        options = {
            "cwd": tmp_path,
            "env": os.environ | {"PATH": path, "CHIPRIG_ADDRESS": server.tcp, "COLUMNS": "120"},
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
            "text": True,
            "timeout": PATIENCE_S,
        }
        ports = {"7400": server.tcp.rpartition(":")[2], "7480": server.url.rpartition(":")[2]}
        for name, language, text in BLOCK.findall(page.read_text()):
            block = re.sub(
                r'(?<=127\.0\.0\.1)(:|", )(7400|7480)', lambda m: m[1] + ports[m[2]], text
            )
            if name.startswith("examples/"):
                assert text == (ROOT / name).read_text(), f"{name} differs from the page"
            elif name:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(block)
                # Or an edit that keeps its size, in the same second, would leave its .pyc in use.
                os.utime(tmp_path / name, (time.time() - 2,) * 2)
            elif language == "python":
                result = subprocess.run([sys.executable, "-c", block], **options)
                assert result.returncode == 0, f"{block}\n{result.stdout}"
            elif language == "console":
                run_console(block, **options)
            elif language == "toml" and "[devices." in block:
                (tmp_path / "block.toml").write_text(block)
                assert Rig.load(tmp_path / "block.toml").devices


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    pages = [page.relative_to(index.parent) for page in PAGES[1:] if page != index]
    assert [page for page in pages if f"({page.as_posix()})" not in index.read_text()] == []


def test_the_generated_tables_are_current():
    regenerate = runpy.run_path(str(ROOT / "docs/generate.py"))["regenerate"]
    texts = [page.read_text() for page in PAGES]
    assert [regenerate(text) for text in texts] == texts, "run: make docs"
    assert all(f"<!-- generated: {chip} -->" in "".join(texts) for chip in BUILT_IN)


@pytest.mark.parametrize("package", ["clients", "emulator"])
def test_every_public_name_exists_and_is_in_the_docs(package):
    module, text = (
        __import__(f"chiprig.{package}", fromlist=["_"]),
        "".join(map(Path.read_text, PAGES)),
    )
    assert all(getattr(module, name) is not None for name in module.__all__)
    assert [name for name in module.__all__ if not re.search(rf"`{name}\b", text)] == []
