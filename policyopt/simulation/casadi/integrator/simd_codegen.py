"""Code generation for many runs: the hybrid step on four of them at once, in the vector types of GCC and Clang.

The step has no branches, so the lanes never part. Every operation rounds as CasADi's interpreter does.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from policyopt.simulation.casadi.integrator.c_compiler import build_library, compiler, is_optimised

_ON_VECTORS = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_INV: "one / {0}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_FABS: "(V) ((M) {0} & ~(M) -zero)",
    ca.OP_LT: "IF({0} < {1}, one)",
    ca.OP_LE: "IF({0} <= {1}, one)",
    ca.OP_EQ: "IF({0} == {1}, one)",
    ca.OP_NE: "IF({0} != {1}, one)",
    ca.OP_NOT: "IF({0} == zero, one)",
    ca.OP_AND: "IF(({0} != zero) & ({1} != zero), one)",
    ca.OP_OR: "IF(({0} != zero) | ({1} != zero), one)",
    ca.OP_IF_ELSE_ZERO: "IF({0} != zero, {1})",
    ca.OP_SIGN: "EITHER({0} < zero, -one, EITHER({0} > zero, one, {0}))",
    ca.OP_FMAX: "EITHER(({0} > {1}) | ({1} != {1}), {0}, {1})",
    ca.OP_FMIN: "EITHER(({0} < {1}) | ({1} != {1}), {0}, {1})",
}
_BY_LANE = {
    ca.OP_SQRT: "sqrt({0})",
    ca.OP_FLOOR: "floor({0})",
    ca.OP_CEIL: "ceil({0})",
    ca.OP_POW: "pow({0}, {1})",
    ca.OP_CONSTPOW: "pow({0}, {1})",
    ca.OP_FMOD: "fmod({0}, {1})",
    ca.OP_COPYSIGN: "copysign({0}, {1})",
}
_MEMOISED = {ca.OP_EXP: "exp", ca.OP_LOG: "log", ca.OP_SIN: "sin", ca.OP_COS: "cos"}
"""Runs share their times and step sizes. Without a memo, these would take most of a seasonal model's step."""

_PRELUDE = """
#include <math.h>
#include <string.h>
#define LANES 4
#define MEMO_BITS 9
typedef double V __attribute__((vector_size(8 * LANES)));
typedef long long M __attribute__((vector_size(8 * LANES)));
#define IF(mask, a) (V) ((M) (mask) & (M) (a))
#define EITHER(mask, a, b) (V) (((M) (mask) & (M) (a)) | (~(M) (mask) & (M) (b)))
typedef struct { unsigned long long key; double value; } Memo[1 << MEMO_BITS];

static void clear(Memo memo, double (*f)(double)) {
  double at_zero = f(0);
  for (int i = 0; i < 1 << MEMO_BITS; i++) memo[i].key = 0, memo[i].value = at_zero;
}

static __attribute__((noinline)) void memoised(Memo memo, double (*f)(double), V *x) {
  for (int lane = 0; lane < LANES; lane++) {
    double argument = (*x)[lane];
    unsigned long long key, slot;
    memcpy(&key, &argument, 8);
    slot = key * 0x9E3779B97F4A7C15ull >> (64 - MEMO_BITS);
    if (memo[slot].key != key) memo[slot].key = key, memo[slot].value = f(argument);
    (*x)[lane] = memo[slot].value;
  }
}
"""

_LOOPS = """
void run_many(double *states, const double *settings, const double *data, const long long *layout, double *records,
              long long *recorded, double until) {
  const long long count = layout[0], most = layout[1], settings_stride = layout[2], data_stride = layout[3];
  const long long capacity = layout[4], *rows = layout + 5, *strides = rows + READ, *offsets = strides + READ;
  V both[2][STATE], *state = both[0], *next = both[1], *spare, setting[SETTINGS], read[READ], record[RECORD];
  long long run[LANES], steps[LANES], waiting = 0;
  int lane, busy, i;
  Memo memos[MEMOS];
  clear_all(memos);
  memset(both, 0, sizeof both), memset(setting, 0, sizeof setting), memset(read, 0, sizeof read);
  for (lane = 0; lane < LANES; lane++) run[lane] = -1;
  for (;; spare = state, state = next, next = spare) {
    for (lane = busy = 0; lane < LANES; lane++) {
      if (run[lane] >= 0 && (state[0][lane] != 0 || !(state[1][lane] < until) || steps[lane] == most)) {
        for (i = 0; i < STATE; i++) states[run[lane] * STATE + i] = state[i][lane];
        run[lane] = -1;
      }
      for (; run[lane] < 0 && waiting < count; waiting++) {
        const double *first = states + waiting * STATE;
        if (first[0] != 0 || !(first[1] < until)) continue;
        for (i = 0; i < STATE; i++) state[i][lane] = first[i];
        for (i = 0; i < SETTINGS; i++) setting[i][lane] = settings[waiting * settings_stride + i];
        run[lane] = waiting, steps[lane] = 0;
      }
      if (run[lane] < 0) continue;
      for (i = 0; i < READ; i++)
        read[i][lane] = data[run[lane] * data_stride + (long long) state[rows[i]][lane] * strides[i] + offsets[i]];
      steps[lane]++, busy++;
    }
    if (!busy) return;
    step(state, setting, read, next, record, memos);
    for (lane = 0; capacity && lane < LANES; lane++)
      if (run[lane] >= 0 && record[0][lane] > 0 && recorded[run[lane]]++ < capacity)
        for (i = 0; i < RECORD; i++)
          records[(run[lane] * capacity + recorded[run[lane]] - 1) * RECORD + i] = record[i][lane];
  }
}

void finish_many(const double *states, const double *settings, const long long *layout, double *summaries) {
  const long long count = layout[0], settings_stride = layout[1];
  V state[STATE], setting[SETTINGS], summary[SUMMARY];
  Memo memos[MEMOS];
  clear_all(memos);
  for (long long first = 0; first < count; first += LANES) {
    for (int lane = 0; lane < LANES; lane++) {
      const long long run = first + lane < count ? first + lane : first;
      for (int i = 0; i < STATE; i++) state[i][lane] = states[run * STATE + i];
      for (int i = 0; i < SETTINGS; i++) setting[i][lane] = settings[run * settings_stride + i];
    }
    finish(state, setting, summary, memos);
    for (int lane = 0; lane < LANES && first + lane < count; lane++)
      for (int i = 0; i < SUMMARY; i++) summaries[(first + lane) * SUMMARY + i] = summary[i][lane];
  }
}
"""


class VectorCode(NamedTuple):
    """The compiled loops that `ManyRuns` calls. Each takes the addresses of its arrays."""

    run_many: Callable[..., object]
    finish_many: Callable[..., object]


def compile_many(step: ca.Function, finish: ca.Function) -> VectorCode | None:
    """Compile a hybrid step and its summary. None if that cannot be done."""
    if compiler() is None:
        return None
    functions = _function_source("step", step), _function_source("finish", finish)
    if not all(functions):
        return None
    sizes = {"STATE": step.nnz_in(0), "SETTINGS": step.nnz_in(1), "READ": step.nnz_in(2), "RECORD": step.nnz_out(1)}
    sizes |= {"SUMMARY": finish.nnz_out(0), "MEMOS": len(_MEMOISED)}
    clears = "".join(f"clear(memos[{index}], {name}); " for index, name in enumerate(_MEMOISED.values()))
    defines = (f"#define {name} {size}" for name, size in sizes.items())
    source = "\n".join([_PRELUDE, *defines, f"static void clear_all(Memo *memos) {{ {clears}}}", *functions, _LOOPS])
    # Below -O2, GCC leaves the upper halves of the registers dirty, and every call of the maths library stalls.
    choices = [["-O2", "-march=native"], ["-O2"]] if is_optimised(step.n_instructions()) else [["-O0"]]
    library = next(filter(None, (build_library(source, flags) for flags in choices)), None)
    try:
        return VectorCode(library.run_many, library.finish_many) if library else None
    except AttributeError:
        return None


def _function_source(name: str, function: ca.Function) -> str:
    """C for a function on vectors; empty if it has no translation."""
    if (body := _statements(function)) is None:
        return ""
    inputs = "".join(f"const V *in{index}, " for index in range(function.n_in()))
    outputs = "".join(f"V *out{index}, " for index in range(function.n_out()))
    lines = [
        f"static __attribute__((noinline)) void {name}({inputs}{outputs}Memo *memos) {{",
        "const V zero = {0}, one = zero + 1;",
        f"V x{''.join(f', w{index}' for index in range(function.sz_w()))};",
    ]
    return "\n".join([*lines, *body, "}"])


def _statements(step: ca.Function) -> list[str] | None:
    """C for each instruction; None if one has no translation."""
    statements = []
    for index in range(step.n_instructions()):
        operation = step.instruction_id(index)
        inputs, outputs = step.instruction_input(index), step.instruction_output(index)
        result, operands = f"w{outputs[0]}", [f"w{place}" for place in inputs]
        if operation == ca.OP_OUTPUT:
            statements.append(f"out{outputs[0]}[{outputs[1]}] = {operands[0]};")
        elif operation == ca.OP_INPUT:
            statements.append(f"{result} = in{inputs[0]}[{inputs[1]}];")
        elif operation == ca.OP_CONST:
            statements.append(f"{result} = one * {_literal(step.instruction_constant(index))};")
        elif operation in _ON_VECTORS:
            statements.append(f"{result} = {_ON_VECTORS[operation].format(*operands)};")
        elif operation in _BY_LANE:
            lanes = (_BY_LANE[operation].format(*(f"{operand}[{lane}]" for operand in operands)) for lane in range(4))
            statements.append(f"{result} = (V) {{{', '.join(lanes)}}};")
        elif operation in _MEMOISED:
            memo = f"memos[{list(_MEMOISED).index(operation)}]"
            statements.append(f"x = {operands[0]}; memoised({memo}, {_MEMOISED[operation]}, &x); {result} = x;")
        else:
            return None
    return statements


def _literal(number: float) -> str:
    if math.isnan(number):
        return "NAN"
    return number.hex() if math.isfinite(number) else "INFINITY" if number > 0 else "-INFINITY"
