import gc
import os
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.commands import ForkServer, run_afresh

# Python would otherwise sweep all the imported libraries for garbage again and again.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def field_data():
    """The folder of measured logs, which the project does not carry."""
    folder = os.environ.get("BMSGEN_FIELD_DATA")
    if not folder:
        pytest.skip("BMSGEN_FIELD_DATA does not name the folder of measured logs")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cli(tmp_path_factory):
    """Runs the real command, and fails on a traceback.

    A fork saves the imports. A new interpreter gets the first use of each command, so that its own
    imports are tried, and any use with an environment or an input of its own.
    """
    server = ForkServer(tmp_path_factory.mktemp("streams")) if sys.platform == "linux" else None
    used = set()

    def run(name, *arguments, **options):
        can_fork = server and name in used and set(options) <= {"cwd"}
        used.add(name)
        done = (server.run if can_fork else run_afresh)([name, *map(str, arguments)], **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    with server or nullcontext():
        yield run
