"""Runs `python -m bmsgen` in a process of its own, without waiting for the imports each time.

A server imports the libraries once, and forks for each command. The child has the caller's folder
and environment, and ends as any interpreter does.
"""

import gc
import importlib
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

_IMPORTED_AHEAD = (
    *("bmsgen.api", "bmsgen.cli.main", "bmsgen.evaluation.campaign", "bmsgen.hil.run"),
    *("bmsgen.report.detection", "scipy.optimize"),
)
_STREAMS = ("stdin", "stdout", "stderr")


def run_afresh(words, **options):
    command = [sys.executable, "-m", "bmsgen", *words]
    return subprocess.run(command, capture_output=True, text=True, **options)


class ForkServer(subprocess.Popen):
    """The commands' standard streams are files in `folder`."""

    def __init__(self, folder):
        self._folder = folder
        command = [sys.executable, "-P", __file__, folder]
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def run(self, words, cwd="."):
        (self._folder / "stdin").touch()
        request = words, os.path.abspath(cwd), dict(os.environ)
        print(json.dumps(request), file=self.stdin, flush=True)
        status = int(self.stdout.readline())
        printed = ((self._folder / name).read_text() for name in _STREAMS[1:])
        return subprocess.CompletedProcess(words, status, *printed)


def _serve(folder):
    gc.disable()
    for name in _IMPORTED_AHEAD:
        importlib.import_module(name)
    gc.freeze()
    gc.enable()
    while request := sys.stdin.readline():
        if not (child := os.fork()):
            return _become_command(folder, *json.loads(request))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


def _become_command(folder, words, cwd, environment):
    for number, name in enumerate(_STREAMS):
        with (folder / name).open("w" if number else "r") as stream:
            os.dup2(stream.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = words
    runpy.run_module("bmsgen", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
