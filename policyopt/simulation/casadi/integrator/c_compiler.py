"""The C compiler, where there is one: from source text to a loaded library."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

# A fused multiply-add would round differently from CasADi's interpreter.
_FLAGS = ("-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
_LARGEST_OPTIMISED = 12_000
"""Instructions. Past this, an optimising compiler's time grows faster than the code."""


def compiler() -> str | None:
    """The path of the first C compiler found. POLICYOPT_CC names another, or none if it is empty."""
    if "POLICYOPT_CC" in os.environ:
        return shutil.which(os.environ["POLICYOPT_CC"])
    return shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")


def is_optimised(instructions: int) -> bool:
    """Whether code of this size is worth an optimising compiler's time."""
    return instructions <= _LARGEST_OPTIMISED


def build_library(source: str, flags: Sequence[str]) -> ctypes.CDLL | None:
    """Compile and load C source. None if there is no compiler, or it fails."""
    if (command := compiler()) is None:
        return None
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            file, library = Path(folder, "step.c"), Path(folder, "step.so")
            file.write_text(source, encoding="utf-8")
            arguments = [command, *flags, *_FLAGS, str(file), "-o", str(library), "-lm"]
            subprocess.run(arguments, check=True, capture_output=True, timeout=120)
            return ctypes.CDLL(str(library))
    except (OSError, subprocess.SubprocessError):
        return None
