"""Running a program against a test's rig."""

import os
import subprocess
import sys
from typing import Any


class Runner:
    def __init__(self, address: str) -> None:
        self._address = address

    def __call__(
        self, *command: str | os.PathLike[str], adapter: str | None = None, **options: Any
    ) -> "subprocess.CompletedProcess[Any]":
        """`options` are `subprocess.run`'s. Unless they say otherwise, output is kept as text."""
        __tracebackhide__ = True
        run = [sys.executable, "-m", "chiprig.emulator.cli", "run", "--connect", self._address]
        run += ["--clock", "sleeps", *(["--adapter", adapter] if adapter else []), "--"]
        if "capture_output" not in options:
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        options.setdefault("text", True)
        return subprocess.run([*run, *command], **options)
