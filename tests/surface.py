"""What chiprig offers, as facts of one line each. Adding to the product only adds facts.

Run as a script, it prints the facts that tests/released/record/ lacks: a release's new record.
"""

import enum
import importlib
import inspect
import pkgutil
import re
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path
from unittest.mock import MagicMock

import pytest
import typer

from chiprig.emulator import Rule
from chiprig.emulator.chips import BUILT_IN
from chiprig.emulator.cli.main import COMMANDS
from chiprig.emulator.rig.catalog import find_chip
from support import ROOT, served

RECORD = Path(__file__).with_name("released") / "record"
_SPECIAL = ("__getitem__", "__setitem__", "__enter__", "__exit__", "__aenter__", "__aexit__")
_WHOLLY_PUBLIC = ("SMBus", "Read", "Write", "Rule")
_BUILT_BY_CHIPRIG = ("Rig", "Slot", "RigServer", "Runner")


def recorded():
    return {fact for file in RECORD.glob("*.txt") for fact in file.read_text().splitlines()}


def offered(server):
    parts = _names(), _bench(), _commands(), _routes(server), _requests(server), _plugin(), _chips()
    return {fact for part in parts for fact in part}


def _names():
    for package in ("chiprig.clients", "chiprig.emulator"):
        module = importlib.import_module(package)
        for name in module.__all__:
            yield from _thing(f"{package}.{name}", getattr(module, name))


def _bench():
    """Its signatures owe nothing to cocotb, so a stand-in gives the same facts on any machine."""
    package = "chiprig.emulator.gateware"
    with pytest.MonkeyPatch.context() as patch:
        for name in ("cocotb", "cocotb.handle", "cocotb.triggers"):
            patch.setitem(sys.modules, name, MagicMock())
        before = set(sys.modules)
        module = importlib.import_module(package)
    for name in set(sys.modules) - before:
        if name.startswith(package):
            del sys.modules[name]
    for name in module.__all__:
        yield from _thing(f"{package}.{name}", getattr(module, name))


def _thing(name, thing):
    yield f"name {name}"
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from _signature(name, thing)
    elif isinstance(thing, property):
        yield f"name {name} is a property"
    elif isinstance(thing, enum.Enum | int) and name.count(".") == 2:
        yield f"name {name} = {thing}"
    elif inspect.isclass(thing):
        yield from _class(name, thing)


def _class(name, kind):
    public = {*sys.modules["chiprig.emulator"].__all__, *sys.modules["chiprig.clients"].__all__}
    for base in kind.__mro__[1:-1]:
        if base.__module__ == "builtins" or base.__name__ in public:
            yield f"name {name} is a {base.__name__}"
    if issubclass(kind, enum.Enum):
        yield from (f"name {name}.{member.name} = {member.value}" for member in kind)
        return
    if inspect.isfunction(kind.__init__) and kind.__name__ not in _BUILT_BY_CHIPRIG:
        yield from _signature(name, kind.__init__)
    inherited = {*dir(OSError), *dir(tuple)} - {"count", "index"}
    for member in dir(kind):
        if member in (*_SPECIAL, "__call__") or not (member[0] == "_" or member in inherited):
            yield from _thing(f"{name}.{member}", getattr(kind, member))


def _signature(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    many = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    required = [p for p in parameters if p.default is p.empty and p.kind not in many]
    awaited = "is awaited and " if inspect.iscoroutinefunction(function) else ""
    yield f"name {name} {awaited}needs ({', '.join(p.name for p in required)})"
    for place, p in enumerate(parameters):
        # A module's repr has its path, which is another on each machine.
        shown = p.default.__name__ if inspect.ismodule(p.default) else repr(p.default)
        default = "" if p.default is p.empty else f"={shown}"
        where = "" if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else f" at {place}"
        yield f"name {name} takes {many.get(p.kind, '')}{p.name}{default}{where}"


def _commands():
    for name, (module, function) in COMMANDS.items():
        app = typer.Typer(add_completion=False)
        app.command()(getattr(importlib.import_module(f"chiprig.emulator.cli.{module}"), function))
        parameters = typer.main.get_command(app).params
        yield f"command {name} needs {sum(each.required for each in parameters)}"
        for place, each in enumerate(parameters):
            is_option = each.param_type_name == "option"
            for flag in each.opts if is_option else [f"argument {place}"]:
                yield f"command {name} {flag}" + (" alone" if is_option and each.is_flag else "")
                if each.default not in (None, False):
                    yield f"command {name} {flag} is {each.default} by default"
                for choice in getattr(each.type, "choices", ()):
                    yield f"command {name} {flag} {choice}"


def _routes(server):
    api = server.http.get("/openapi.json").json()

    def fields(schema):
        if "$ref" in schema:
            return fields(api["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
        return fields(schema["items"]) if "items" in schema else schema

    def body(part):
        return fields(part.get("content", {}).get("application/json", {}).get("schema", {}))

    for path, methods in api["paths"].items():
        for method, operation in methods.items():
            route, given = f"route {method.upper()} {path}", body(operation.get("requestBody", {}))
            yield f"{route} needs ({', '.join(given.get('required', ()))})"
            names = [each["name"] for each in operation.get("parameters", ())]
            yield from (f"{route} takes {name}" for name in [*names, *given.get("properties", ())])
            answer = body(operation["responses"].get("200", {}))
            yield from (f"{route} gives {name}" for name in answer.get("properties", ()))


def _requests(server):
    with server.connect() as rig, server.lines() as ask:
        for usage in re.findall(r'(?:{|", )"([^"]+)": ', rig.request("help")):
            command, *words = re.findall(r"\b[a-z][a-z0-9-]*=?", usage)
            if not ask(command).startswith("error no command"):
                yield from (f"request {command} {word}".strip() for word in ["", *words])


@pytest.fixture
def _a_fixture():
    pass


def _plugin():
    (entry,) = entry_points(group="pytest11", name="chiprig")
    for name, member in vars(entry.load()).items():
        if isinstance(member, type(_a_fixture)):
            yield f"fixture {name}"
    yield from _markers_and_options(entry.load())
    for module, name in (("server", "RigServer"), ("command", "Runner")):
        kind = getattr(importlib.import_module(f"{entry.module}.{module}"), name)
        yield from _class(f"fixture.{name}", kind)


def _markers_and_options(plugin):
    pytests = MagicMock()  # as its parser and its config
    plugin.pytest_addoption(pytests)
    plugin.pytest_configure(pytests)
    yield from (f"ini {call.args[0]}" for call in pytests.addini.call_args_list)
    for call in pytests.addoption.call_args_list:
        for choice in ("", *call.kwargs.get("choices", ())):
            yield f"pytest {call.args[0]} {choice}".strip()
    readers = {"chiprig": "settings", "chiprig_sweep": "sweep"}
    for call in pytests.addinivalue_line.call_args_list:
        marker = call.args[1].partition("(")[0]
        yield f"marker {marker}"
        keywords = importlib.import_module(f"{plugin.__name__}.{readers[marker]}")._KEYWORDS
        yield from (f"marker {marker} takes {keyword}" for keyword in keywords)


def _chips():
    for kind in BUILT_IN:
        chip = find_chip(kind)
        for name, signal in chip.signals.items():
            yield f"chip {kind} signal {name}" + (" can be set" if signal.settable else "")
            yield f"chip {kind} signal {name}"
            yield from (f"chip {kind} signal {name} {choice}" for choice in signal.choices)
        yield from (f"chip {kind} rule {rule.name} {rule.severity}" for rule in chip.rules)
    for name in ("sim", "rig", "ports.mcu"):
        package = importlib.import_module(f"chiprig.emulator.{name}")
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for rule in vars(importlib.import_module(found.name)).values():
                if isinstance(rule, Rule):
                    yield f"rule {rule.name} {rule.severity}"


def _is_documented(fact, docs):
    """A class's member is public only if the manual names it."""
    member = re.match(r"name (?:chiprig\.\w+(?:\.gateware)?|fixture)\.(\w+)\.([a-z]\w*)", fact)
    if not member or member[1] in _WHOLLY_PUBLIC:
        return True
    if member[1].endswith("Chip") and member[2] in ("get", "signals"):  # others' words
        return False
    return re.search(rf"`[\w.]*\b{member[2]}[`(=]|{member[1]}\.{member[2]}\b", docs)


if __name__ == "__main__":
    pages = (page for page in (ROOT / "docs").rglob("*.md") if page.name != "architecture.md")
    manual = "".join(map(Path.read_text, pages))
    with tempfile.TemporaryDirectory() as folder, served(Path(folder)) as running:
        news = offered(running) - recorded()
    print("\n".join(sorted(fact for fact in news if _is_documented(fact, manual))))
