"""Says which dependencies pip would have to build from source on Windows and macOS.

    pip install uv && python benchmarks/wheels.py [EXTRA]

EXTRA is `all` by default. The answer is about today's releases, so it is no test.
"""

import os
import subprocess
import sys
import tomllib
from itertools import product
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
PLATFORMS = ("x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-apple-darwin")
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")


def packages(extra, platform, python):
    """The newest versions that fit, each with those of its wheels that do."""
    command = ["uv", "pip", "compile", "--quiet", PROJECT, "--format", "pylock.toml"]
    command += ["--extra", extra, "--python-platform", platform, "--python-version", python]
    settings = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    lock = subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True).stdout
    return tomllib.loads(lock.decode())["packages"]


if __name__ == "__main__":
    for platform, python in product(PLATFORMS, PYTHONS):
        found = packages(sys.argv[1] if sys.argv[1:] else "all", platform, python)
        lacking = [f"{one['name']} {one['version']}" for one in found if not one.get("wheels")]
        print(f"{platform}, Python {python}: {len(found)} packages;", end=" ")
        print(f"no wheel for {', '.join(lacking)}" if lacking else "all have wheels", flush=True)
