"""Keeps the object of a long C file, so that builds which differ in other files can share it."""

import os
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from bmsgen.codegen.cache import cached_build

# A shorter file is compiled in about the time that it takes to look for its object.
_SHORTEST_KEPT_BYTES = 16_000

Compile = Callable[[list[str]], subprocess.CompletedProcess[str]]


def kept_objects(
    folder: Path, sources: Sequence[str], command: Sequence[str], compile: Compile
) -> list[str]:
    """`sources` for the linker, with an object in `folder` in the place of each long one.

    `compile` runs `command` in that folder, with further arguments. A source that does not compile
    is left in the list, so that the caller's own build reports it.
    """
    program = os.stat(command[0])
    # The preprocessed text shows all that a define or a folder of headers does.
    options = [word for word in command if not word.startswith(("-D", "-I"))]

    def kept(source: str) -> str:
        def build(scratch: Path) -> Path:
            compile(["-c", source, "-o", str(scratch / "object.o")]).check_returncode()
            return scratch / "object.o"

        if (folder / source).stat().st_size < _SHORTEST_KEPT_BYTES:
            return source
        try:
            (preprocessed := compile(["-E", source])).check_returncode()
            recipe = repr((options, program.st_size, program.st_mtime_ns, preprocessed.stdout))
            built = cached_build(recipe.replace(str(folder), "."), ".o", build)
        except subprocess.CalledProcessError:
            return source
        (folder / f"{source}.o").write_bytes(built.read_bytes())
        return f"{source}.o"

    return list(map(kept, sources))
