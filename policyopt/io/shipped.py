"""Where the ready problem files are."""

from pathlib import Path


def examples() -> dict[str, Path]:
    """List the ready problems that come with policyopt.

    Returns:
        The path of each problem file, by name. `load`, `solve` and `simulate` take the name or the path.

    Example:
        >>> import policyopt
        >>> policyopt.examples()["hospital_cap"].name
        'hospital_cap.toml'
    """
    package = Path(__file__).resolve().parents[1]
    # A wheel holds them inside the package, and a checkout beside it.
    folder = package / "problems" if (package / "problems").is_dir() else package.parent / "problems"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
