"""Compiling a CasADi function, where there is a C compiler."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import casadi as ca


def compiler() -> str | None:
    """The first compiler found. POLICYOPT_CC names another, or none if it is empty."""
    chosen = os.environ.get("POLICYOPT_CC")
    names = ("cc", "gcc", "clang") if chosen is None else (chosen,)
    return next(filter(None, map(shutil.which, filter(None, names))), None)


def compiled(function: ca.Function) -> ca.Function | None:
    """The same function, bit for bit, as machine code; None if that cannot be had."""
    if (command := compiler()) is None:
        return None
    generator = ca.CodeGenerator("native")
    generator.add(function)
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            source, library = Path(folder, "native.c"), Path(folder, "native.so")
            source.write_text(generator.dump(), encoding="utf-8")
            flags = ["-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]
            arguments = [command, *flags, str(source), "-o", str(library), "-lm"]
            subprocess.run(arguments, check=True, capture_output=True, timeout=120)
            return ca.external(function.name(), str(library))
    except (OSError, subprocess.SubprocessError, RuntimeError):
        return None
