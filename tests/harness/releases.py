"""The releases, taken from git history and run by this Python."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

from driftwire.pipeline.cli import GC_THRESHOLDS
from tests.harness.cluster import ROOT

PACKAGES = "agents", "detectors", "pipeline", "schemas"


class NoHistory(Exception):
    """This is not a clone with the project's history."""


@dataclass(frozen=True)
class Release:
    commit: str
    changelog_version: int
    service: str  # the module that has `load_kernels`

    def unpacked(self):
        """The folder of its source. It is in the user's cache, so that its kernels are compiled only once."""
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "driftwire"
        folder = cache / f"release-{self.commit}"
        if folder.is_dir():
            return folder
        try:
            command = ["git", "archive", self.commit, *PACKAGES]
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError) as error:
            raise NoHistory(f"git cannot give commit {self.commit}; try `git fetch --unshallow`") from error
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4 added it
            tar.extractall(draft := Path(work, "draft"))
            try:
                draft.rename(folder)
            except OSError:
                if not folder.is_dir():  # otherwise another process was quicker
                    raise
        return folder

    def running(self, code):
        """The command that runs this code with the release's packages in front of ours."""
        return [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(self.unpacked())!r})\n{code}"]

    def command(self, first=""):
        """Its `driftwire` command, after some code."""
        return self.running(f"{first}\nfrom pipeline.cli import main; main()")

    def compile(self):
        code = f"from {self.service} import Config, load_kernels; load_kernels(Config())"
        subprocess.run(self.running(f"import gc; gc.set_threshold{GC_THRESHOLDS}\n{code}"), check=True)


FIRST = Release("b026aaf", 1, "pipeline.service")
LAST = Release("a6b6996", 2, "pipeline.runners.service")
ALL = {release.commit: release for release in (FIRST, LAST)}
