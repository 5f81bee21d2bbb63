"""An analysis as CSV files."""

from policyopt.io.csv_file import Cell, csv_text
from policyopt.studies.analysis.analysis import Analysis


def parameters_csv(analysis: Analysis) -> str | None:
    rows: list[list[Cell]] = [["parameter", "value", "slope", "elasticity", "critical", "safe", "critical_at_start"]]
    for name, own in analysis.influences.items():
        found = analysis.critical.get(name)
        critical: list[Cell] = [found.value, found.safe, found.at_start] if found else [None] * 3
        rows.append([name, own.value, own.slope, own.elasticity, *critical])
    return csv_text(rows) if analysis.influences else None


def equilibria_csv(analysis: Analysis) -> str | None:
    rows: list[list[Cell]] = [["equilibrium", "type", "rightmost_real", "rightmost_imag", *analysis.free_state]]
    for own in analysis.equilibria:
        root = (own.eigenvalues[0].real, own.eigenvalues[0].imag) if own.eigenvalues else (None, None)
        rows.append(["endemic" if own.endemic else "disease-free", own.type, *root])
        rows[-1] += map(own.state.get, analysis.free_state)
    return csv_text(rows) if analysis.equilibria else None


def run_csv(analysis: Analysis) -> str | None:
    if (run := analysis.run) is None:
        return None
    return csv_text([("t", "R(t)", run.curve), *zip(run.times, run.R, run.prevalence, strict=True)])


def fates_csv(analysis: Analysis) -> str | None:
    if (chart := analysis.fate_map) is None:
        return None
    rows: list[list[Cell]] = [["on", "off", "fate"]]
    for off, endings in zip(chart.off, chart.endings, strict=True):
        rows += ([on, off, ending] for on, ending in zip(chart.on, endings, strict=True))
    return csv_text(rows)
