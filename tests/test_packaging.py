import shutil
import subprocess
import sys
from pathlib import Path

from tests.harness.cluster import ROOT


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "wheel", "zip")

    def files(root: Path):
        found = (
            path
            for package in ("agents", "detectors", "pipeline", "schemas")
            for path in (root / package).rglob("*")
        )
        return {
            path.relative_to(root) for path in found if path.is_file() and "__pycache__" not in path.parts
        }

    assert files(tmp_path / "wheel") == files(ROOT)
