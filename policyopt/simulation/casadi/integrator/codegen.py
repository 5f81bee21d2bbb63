"""Code generation: a batch of hybrid steps as machine code, where there is a C compiler."""

import ctypes
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import casadi as ca


class MachineCode(NamedTuple):
    """Two compiled loops over the hybrid step. Each takes the addresses of its arrays.

    Attributes:
        run_batch: A batch of steps of one run. It returns how many it took.
        run_many: Many runs, each up to one time on data of its own.
    """

    run_batch: Callable[..., int]
    run_many: Callable[..., object]


# CasADi's own versions of these are calls, which would take a third of a step's time.
_INLINE = """
#define inline_fmax(a, b) ((b) != (b) ? (a) : (a) > (b) ? (a) : (b))
#define inline_fmin(a, b) ((b) != (b) ? (a) : (a) < (b) ? (a) : (b))
#define inline_fabs(a) fabs(a)
#define inline_sq(a) ((a) * (a))
"""

_LARGEST_OPTIMISED = 12_000
"""Instructions. Past this, an optimising compiler's time grows faster than the code."""


def compiler() -> str | None:
    """The path of the first C compiler found. POLICYOPT_CC names another, or none if it is empty."""
    if "POLICYOPT_CC" in os.environ:
        return shutil.which(os.environ["POLICYOPT_CC"])
    return shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")


def compile_batch(step: ca.Function, lookups: Sequence[tuple[int, int]], length: int) -> MachineCode | None:
    """Compile up to `length` hybrid steps, bit for bit as CasADi would take them. None if that cannot be done."""
    if (command := compiler()) is None:
        return None
    level = "-O1" if step.n_instructions() <= _LARGEST_OPTIMISED else "-O0"
    # A fused multiply-add would round differently from CasADi's interpreter.
    flags = [level, "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            source, library = Path(folder, "step_batch.c"), Path(folder, "step_batch.so")
            text = _step_source(step) + _batch_source(step, lookups, length) + _many_source(step)
            source.write_text(text, encoding="utf-8")
            arguments = [command, *flags, str(source), "-o", str(library), "-lm"]
            subprocess.run(arguments, check=True, capture_output=True, timeout=120)
            loaded = ctypes.CDLL(str(library))
            return MachineCode(loaded.run_batch, loaded.run_many)
    except (OSError, subprocess.SubprocessError, AttributeError):
        return None


def _step_source(step: ca.Function) -> str:
    generator = ca.CodeGenerator("step_batch")
    generator.add(step)
    return _INLINE + re.sub(r"=casadi_(fmax|fmin|fabs|sq)\(", r"=inline_\1(", generator.dump())


def _batch_source(step: ca.Function, lookups: Sequence[tuple[int, int]], length: int) -> str:
    """C for the same work as `step_batch._unroll`, except that it stops when the run does."""
    return f"""
static const int rows[] = {{{", ".join(str(row) for row, _ in lookups)}}};
static const int strides[] = {{{", ".join(str(stride) for _, stride in lookups)}}};

int run_batch(double *state, const double *settings, const double *data, const double *offsets, double *records) {{
  double read[{len(lookups)}], next[{step.nnz_in(0)}], work[{step.sz_w() + 1}];
  const double *inputs[{step.sz_arg()}] = {{state, settings, read}};
  double *outputs[{step.sz_res()}] = {{next}};
  int steps, i;
  for (steps = 0; steps < {length} && state[0] == 0; steps++) {{
    for (i = 0; i < {len(lookups)}; i++) read[i] = data[(long) (state[rows[i]] * strides[i] + offsets[i])];
    outputs[1] = records + (long) steps * {step.nnz_out(1)};
    {step.name()}(inputs, outputs, 0, work, 0);
    for (i = 0; i < {step.nnz_in(0)}; i++) state[i] = next[i];
  }}
  return steps;
}}
"""


def _many_source(step: ca.Function) -> str:
    """C for the same work as `PartialRuns._interpret`."""
    return f"""
void run_many(double *states, const double *settings, const double *data, int count, double until, int most) {{
  double next[{step.nnz_in(0)}], work[{step.sz_w() + 1}];
  const double *inputs[{step.sz_arg()}] = {{0, settings}};
  double *outputs[{step.sz_res()}] = {{next}};
  int steps, i;
  for (; count--; states += {step.nnz_in(0)}, data += {step.nnz_in(2)}) {{
    inputs[0] = states;
    inputs[2] = data;
    for (steps = 0; steps < most && states[0] == 0 && states[1] < until; steps++) {{
      {step.name()}(inputs, outputs, 0, work, 0);
      for (i = 0; i < {step.nnz_in(0)}; i++) states[i] = next[i];
    }}
  }}
}}
"""
