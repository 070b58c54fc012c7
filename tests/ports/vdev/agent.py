"""Runs under `chiprig run`, and carries out there each test that it is sent, in a fork."""

import functools
import os
import pickle
import runpy
import sys
import traceback

import pytest

from chiprig.clients import Connection

load = functools.cache(runpy.run_path)


def attempt(test, arguments):
    try:
        with Connection() as rig:
            rig.reset()
            test(inside=rig, **arguments)
    except pytest.skip.Exception as skipped:
        return "skip", str(skipped)
    except BaseException as error:
        report = traceback.TracebackException.from_exception(error, capture_locals=True)
        return "fail", "".join(report.format())
    return "pass", ""


def main():
    results = os.fdopen(os.dup(1), "wb", 0)
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):
        path, name, arguments = pickle.load(sys.stdin.buffer)
        test = load(path)[name]
        if not os.fork():
            results.write(pickle.dumps(attempt(test, arguments)))
            os._exit(0)
        if status := os.wait()[1]:
            results.write(pickle.dumps(("fail", f"the test's process died: status {status}")))


main()
