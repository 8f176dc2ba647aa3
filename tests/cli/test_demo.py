import re

import pytest


def test_the_demo_passes_on_the_emulator_and_ends_by_naming_its_short(cli, tmp_path):
    for package in ("ziglang", "unicorn", "elftools"):
        pytest.importorskip(package)
    done = cli("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "V_18 is named" in done.stdout and "1,800 samples, 0 mismatches" in done.stdout
    assert "1,800 samples" in done.stdout.partition("[7/7]")[2]
    folder = tmp_path / "bmsgen-demo"
    assert (folder / "firmware" / "bmsgen.h").is_file()
    verdict = (folder / "report.html").read_text(encoding="utf-8").partition("<h1>")[2]
    assert verdict.startswith("Alarm: V_18 leaks about") and (folder / "health.html").is_file()
    last = re.search(r"Found: V_18 leaks about \d+ mA, like a (\d+) \S+ short.\n$", done.stdout)
    assert int(last[1]) == pytest.approx(100, rel=0.3)
