"""Code generation: a batch of hybrid steps as machine code, where there is a C compiler."""

import re
from collections.abc import Callable, Sequence

import casadi as ca

from policyopt.simulation.casadi.integrator.c_compiler import build_library, compiler, is_optimised

MachineCode = Callable[..., int]
"""A compiled batch of steps. It takes the addresses of its arrays, and returns how many steps it took."""

# CasADi's own versions of these are calls, which would take a third of a step's time.
_INLINE = """
#define inline_fmax(a, b) ((b) != (b) ? (a) : (a) > (b) ? (a) : (b))
#define inline_fmin(a, b) ((b) != (b) ? (a) : (a) < (b) ? (a) : (b))
#define inline_fabs(a) fabs(a)
#define inline_sq(a) ((a) * (a))
"""


def compile_batch(step: ca.Function, lookups: Sequence[tuple[int, int]], length: int) -> MachineCode | None:
    """Compile up to `length` hybrid steps, bit for bit as CasADi would take them. None if that cannot be done."""
    if compiler() is None:
        return None
    source = _step_source(step) + _batch_source(step, lookups, length)
    return getattr(build_library(source, ["-O1" if is_optimised(step.n_instructions()) else "-O0"]), "run_batch", None)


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
