"""Measure policyopt, alone and against its peers, and write results/benchmarks.md.

    python benchmarks/run.py [SECTION ...]

Sections that are not named keep their earlier results. It needs Linux. Each peer is installed on first use in an
environment of its own, under build/peers or the folder that POLICYOPT_PEERS names.
"""

import argparse
import importlib
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

SECTIONS = ("controls", "thresholds", "scaling", "sweep", "single_run", "groups")
PAGE = Path(__file__).resolve().parents[1] / "results" / "benchmarks.md"

OPENING = """\
# Benchmarks

`python benchmarks/run.py` writes this page; name a section, such as `controls`, to measure only that one again.

Times are CPU seconds on one thread, child processes included, and imports count in nobody's. Most are single runs,
which vary by a fifth or so; compare them only within a section. MB is the peak resident memory, imports included. Every
error and violation is that of a replay by the reference simulator."""


def hardware() -> str:
    """A sentence on the computer, its load and the versions used."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("casadi", "optuna", "scipy"))
    return (
        f"Measured on {model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB, "
        f"at a load of {os.getloadavg()[1]:.1f}; Python {platform.python_version()}, {libraries}."
    )


def store(name: str, text: str) -> None:
    """Replace one section of the page, and keep the others."""
    earlier = re.split(r"<!-- (\w+) -->", PAGE.read_text(encoding="utf-8") if PAGE.exists() else "")
    texts = dict(zip(earlier[1::2], earlier[2::2], strict=True)) | {name: text}
    parts = (f"<!-- {section} -->\n{texts[section].strip()}" for section in SECTIONS if section in texts)
    PAGE.write_text("\n\n".join([OPENING, *parts]) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or SECTIONS
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(SECTIONS)}")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # before NumPy loads
    for name in names:
        text = importlib.import_module(name).section()
        store(name, f"{text}\n\n{hardware()}")
        print(text, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
