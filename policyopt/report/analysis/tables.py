"""An analysis as CSV files."""

from policyopt.io.csv_file import Cell, csv_text
from policyopt.studies.analysis.analysis import Analysis


def parameters_csv(analysis: Analysis) -> str | None:
    """The sensitivity of R0 to each parameter, and its critical value."""
    rows: list[list[Cell]] = [["parameter", "value", "slope", "elasticity", "critical", "safe", "critical_at_start"]]
    for name, influence in analysis.influences.items():
        threshold = analysis.critical.get(name)
        critical: list[Cell] = [threshold.value, threshold.safe, threshold.at_start] if threshold else [None] * 3
        rows.append([name, influence.value, influence.slope, influence.elasticity, *critical])
    return csv_text(rows) if analysis.influences else None


def equilibria_csv(analysis: Analysis) -> str | None:
    """Each equilibrium's type, rightmost eigenvalue and state."""
    rows: list[list[Cell]] = [["equilibrium", "type", "rightmost_real", "rightmost_imag", *analysis.free_state]]
    for equilibrium in analysis.equilibria:
        root = (
            (equilibrium.eigenvalues[0].real, equilibrium.eigenvalues[0].imag)
            if equilibrium.eigenvalues
            else (None, None)
        )
        rows.append(["endemic" if equilibrium.endemic else "disease-free", equilibrium.type, *root])
        rows[-1] += map(equilibrium.state.get, analysis.free_state)
    return csv_text(rows) if analysis.equilibria else None


def run_csv(analysis: Analysis) -> str | None:
    """R(t) and the prevalence along the run."""
    if (run := analysis.run) is None:
        return None
    return csv_text([("t", "R(t)", run.curve), *zip(run.times, run.R, run.prevalence, strict=True)])


def fates_csv(analysis: Analysis) -> str | None:
    """The long-run behaviour under each pair of thresholds."""
    if (chart := analysis.fate_map) is None:
        return None
    rows: list[list[Cell]] = [["on", "off", "fate"]]
    for off, endings in zip(chart.off, chart.endings, strict=True):
        rows += ([on, off, ending] for on, ending in zip(chart.on, endings, strict=True))
    return csv_text(rows)
