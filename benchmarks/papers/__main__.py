"""Reruns the papers' experiments, and rewrites their tables and plots in docs/papers.md."""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.papers import bernoulli, classifier, concepts, ici, lsdd, modl
from benchmarks.papers.report import Study, replace_section

SECTIONS = {
    "ici-table": ici.element_wise,
    "ici-age": ici.age,
    "classifier": classifier.accuracy,
    "lsdd-rates": lsdd.rates,
    "lsdd-changes": lsdd.changes,
    "lsdd-several": lsdd.several,
    "modl": modl.streams,
    "bernoulli": bernoulli.ramps,
    "trees": concepts.trees,
    "sea": concepts.sea,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument(
        "--power-plant", type=Path, metavar="CSV", help="UCI's Combined Cycle Power Plant, for D10"
    )
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the number of runs")
    parser.add_argument("--page", type=Path, default=Path(__file__).parents[2] / "docs" / "papers.md")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    for path in (args.power_plant, args.page):
        if path and not path.is_file():
            parser.error(f"{path} is not a file")
    study = Study(args.effort, args.page.with_suffix(""), args.power_plant)
    for name in args.sections or SECTIONS:
        print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
        started = time.process_time()
        text = SECTIONS[name](study)
        print(f"{time.process_time() - started:.0f} CPU-seconds", file=sys.stderr)
        print(text, end="\n\n", flush=True)
        replace_section(args.page, name, text)


if __name__ == "__main__":
    main()
