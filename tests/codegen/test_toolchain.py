"""Finding a compiler, and keeping its builds."""

import ctypes
import os
import shlex
import subprocess
from pathlib import Path
from tempfile import mkdtemp

import pytest

from bmsgen.codegen import cache, toolchain
from bmsgen.codegen.objects import kept_objects
from bmsgen.codegen.toolchain import CompileError, NoCompilerError, shared_library
from bmsgen.lockstep.compare import verify
from tests.checks.tools import write
from tests.small_pack import eventful_log, model_of


def answer(number):
    source = f'__attribute__((visibility("default"))) int answer(void) {{ return {number}; }}'
    return ctypes.CDLL(str(shared_library({"answer.c": source}))).answer()


@pytest.fixture
def bare_path(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "bmsgen" / "builds"


def test_zig_stands_in_for_a_missing_or_broken_compiler(bare_path):
    pytest.importorskip("ziglang")
    (compiler,) = toolchain.host_compilers()
    assert "zig" in " ".join(compiler)
    assert verify(model_of("pca"), eventful_log()).passed
    (bare_path / "cc").write_text("#!/bin/sh\necho 'stdint.h: no such file' >&2\nexit 1\n")
    (bare_path / "cc").chmod(0o755)
    assert answer(41) == 41


def test_on_windows_zig_comes_first_and_cc_may_be_quoted(bare_path, monkeypatch):
    pytest.importorskip("ziglang")
    (gcc := bare_path / "Program Files" / "gcc").parent.mkdir()
    gcc.touch(0o755)
    monkeypatch.setenv("PATH", str(gcc.parent))
    monkeypatch.setattr(toolchain, "_IS_WINDOWS", True)
    assert list(toolchain.host_compilers()) == [[*toolchain.zig_command(), "cc"], [str(gcc)]]
    monkeypatch.setenv("CC", f'"{gcc}" -IC:\\include')
    assert list(toolchain.host_compilers()) == [[str(gcc), "-IC:\\include"]]


def test_no_compiler_at_all(bare_path, monkeypatch):
    monkeypatch.setattr(toolchain, "zig_command", lambda: None)
    with pytest.raises(NoCompilerError, match="no C compiler was found. Install gcc or clang"):
        verify(model_of("pca"), eventful_log())
    (bare_path / "cc").write_text("#!/bin/sh\necho 'stdint.h: no such file' >&2\nexit 1\n")
    (bare_path / "cc").chmod(0o755)
    with pytest.raises(NoCompilerError, match="(?s)no C compiler works.*stdint.h: no such file"):
        answer(1)


def test_cc_chooses_the_compiler_and_its_flags(monkeypatch):
    monkeypatch.setenv("CC", shlex.join([*next(toolchain.host_compilers()), "-DCHOSEN=42"]))
    assert answer("CHOSEN") == 42
    with pytest.raises(CompileError, match="UNCHOSEN"):
        answer("UNCHOSEN")
    monkeypatch.setenv("CC", "no-such-cc -O2")
    with pytest.raises(NoCompilerError, match="'no-such-cc -O2', which the variable CC names"):
        answer(1)


def build_counting(builds):
    def build(folder):
        builds.append(folder)
        (folder / "out").write_text("built")
        return folder / "out"

    return build


def test_a_build_is_kept_until_its_recipe_or_its_content_changes(own_cache):
    build = build_counting(builds := [])
    kept = cache.cached_build("recipe", ".so", build)
    assert cache.cached_build("recipe", ".so", build) == kept and len(builds) == 1
    kept.write_text("cut")
    assert cache.cached_build("recipe", ".so", build).read_text() == "built"
    os.utime(kept, (0, 0))
    other = cache.cached_build("another", ".so", build)
    assert len(builds) == 3 and list(own_cache.iterdir()) == [other]


def test_an_object_is_shared_until_a_header_a_used_define_or_an_option_changes(own_cache, tmp_path):
    compiled = []

    def inputs(*options, header="#define NUMBER 1"):
        folder, command = Path(mkdtemp(dir=tmp_path)), [*toolchain.working_compiler(), *options]
        long = f'#include "a.h"\n/* {"x" * 20_000} */\nint answer = NUMBER + MORE;'
        write(folder, {"long.c": long, "short.c": "int other;", "a.h": header})

        def compile(arguments):
            compiled.extend(["long.c"] * ("-c" in arguments))
            return subprocess.run([*command, *arguments], cwd=folder, capture_output=True)

        return kept_objects(folder, ["long.c", "short.c"], command, compile)

    assert inputs("-DMORE=1") == inputs("-DMORE=1", "-DUNUSED") == ["long.c.o", "short.c"]
    assert len(compiled) == 1
    inputs("-DMORE=2")
    inputs("-DMORE=1", "-O1")
    inputs("-DMORE=1", header="#define NUMBER 2")
    assert len(compiled) == 4
    # The caller's own build is to report what is wrong.
    assert inputs() == inputs("-DMORE=1", header="#error no") == ["long.c", "short.c"]


def test_a_cache_that_others_can_write_is_not_used(own_cache):
    own_cache.mkdir(parents=True)
    own_cache.chmod(0o777)
    assert cache.cached_build("recipe", ".so", build_counting([])).read_text() == "built"
    assert not list(own_cache.iterdir())
