"""Where the ready problem files are."""

from pathlib import Path


def examples() -> dict[str, Path]:
    """The shipped problem files by name. `load`, `solve` and `simulate` take the name or the path."""
    package = Path(__file__).resolve().parents[1]
    # A wheel holds them inside the package, and a checkout beside it.
    folder = package / "problems" if (package / "problems").is_dir() else package.parent / "problems"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
