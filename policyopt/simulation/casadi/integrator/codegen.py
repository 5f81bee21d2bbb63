"""A tick and the loop around it as machine code, where there is a C compiler."""

import ctypes
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import casadi as ca

# The same work as `Fold._unrolled`, except that it stops when the run does.
_LOOP = """
static const int rows[] = {%(rows)s}, strides[] = {%(strides)s};

int fold(double *state, const double *settings, const double *data, const double *offsets, double *records) {
  double read[%(reads)d], next[%(states)d], work[%(work)d];
  const double *inputs[%(arguments)d] = {state, settings, read};
  double *outputs[%(results)d] = {next};
  int ticks, i;
  for (ticks = 0; ticks < %(length)d && state[0] == 0; ticks++) {
    for (i = 0; i < %(reads)d; i++) read[i] = data[(long) (state[rows[i]] * strides[i] + offsets[i])];
    outputs[1] = records + (long) ticks * %(record)d;
    tick(inputs, outputs, 0, work, 0);
    for (i = 0; i < %(states)d; i++) state[i] = next[i];
  }
  return ticks;
}
"""

# CasADi's own versions of these are calls, which would take a third of a tick's time.
_INLINE = """
#define inline_fmax(a, b) ((b) != (b) ? (a) : (a) > (b) ? (a) : (b))
#define inline_fmin(a, b) ((b) != (b) ? (a) : (a) < (b) ? (a) : (b))
#define inline_fabs(a) fabs(a)
#define inline_sq(a) ((a) * (a))
"""

_LARGEST_OPTIMISED = 12_000
"""Instructions. Past this, an optimising compiler's time grows faster than the code."""


def compiler() -> str | None:
    """The first compiler found. POLICYOPT_CC names another, or none if it is empty."""
    chosen = os.environ.get("POLICYOPT_CC")
    names = ("cc", "gcc", "clang") if chosen is None else (chosen,)
    return next(filter(None, map(shutil.which, filter(None, names))), None)


def compile_batch(tick: ca.Function, reads: Sequence[tuple[int, int]], length: int) -> Callable[..., int] | None:
    """Up to `length` ticks, bit for bit as CasADi would do them; None if that cannot be had."""
    if (command := compiler()) is None:
        return None
    level = "-O1" if tick.n_instructions() <= _LARGEST_OPTIMISED else "-O0"
    flags = [level, "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            source, library = Path(folder, "native.c"), Path(folder, "native.so")
            source.write_text(_source(tick, reads, length), encoding="utf-8")
            arguments = [command, *flags, str(source), "-o", str(library), "-lm"]
            subprocess.run(arguments, check=True, capture_output=True, timeout=120)
            return ctypes.CDLL(str(library)).fold
    except (OSError, subprocess.SubprocessError, AttributeError):
        return None


def _source(tick: ca.Function, reads: Sequence[tuple[int, int]], length: int) -> str:
    generator = ca.CodeGenerator("native")
    generator.add(tick)
    numbers = {
        "rows": ", ".join(str(row) for row, _ in reads),
        "strides": ", ".join(str(stride) for _, stride in reads),
        "reads": len(reads),
        "states": tick.nnz_in(0),
        "record": tick.nnz_out(1),
        "work": tick.sz_w() + 1,
        "arguments": tick.sz_arg(),
        "results": tick.sz_res(),
        "length": length,
    }
    return _INLINE + re.sub(r"=casadi_(fmax|fmin|fabs|sq)\(", r"=inline_\1(", generator.dump()) + _LOOP % numbers
