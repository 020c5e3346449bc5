"""The manual's examples run, and it names everything that is public."""

import dataclasses
import doctest
import importlib.util
import pkgutil
import re
import sys
from pathlib import Path

import numpy as np

import driftwire
from driftwire.detectors.methods.registry import METHODS

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "detectors.md").read_text(encoding="utf-8")


def test_the_examples_run():
    examples = doctest.DocTestParser().get_doctest(MANUAL.replace("```", ""), {}, "detectors.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert failed == 0 < attempted


def test_the_examples_in_docstrings_run():
    found = [module.name for module in pkgutil.walk_packages(driftwire.__path__, "driftwire.")]
    names = ["driftwire", *(name for name in found if name != "driftwire.__main__")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


def test_every_public_name_and_parameter_is_in_the_manual():
    kinds = [*METHODS.values(), driftwire.JITClassifier]
    names = {
        *driftwire.__all__,
        *METHODS,
        *(field.name for kind in kinds for field in dataclasses.fields(kind)),
    }
    text = MANUAL + "".join(
        (DOCS / page).read_text(encoding="utf-8") for page in ("events.md", "operations.md")
    )
    assert {name for name in names if not re.search(rf"`(driftwire\.)?{name}[`(]", text)} == set()


def test_the_guide_to_adding_a_detector_gives_one_that_works(tmp_path, monkeypatch):
    guide = (DOCS / "contributing.md").read_text(encoding="utf-8").split("## Adding a detector")[1]
    (tmp_path / "shewhart.py").write_text(
        re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], encoding="utf-8"
    )
    spec = importlib.util.spec_from_file_location("shewhart", tmp_path / "shewhart.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "shewhart", module)
    spec.loader.exec_module(module)
    assert doctest.testmod(module) == (0, 2)
    assert module.Shewhart().update_many(np.ones(1000)).changes == []
