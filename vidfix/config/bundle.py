"""Finds the configs that come with vidfix."""

from pathlib import Path

from vidfix.errors import UsageError, unknown

_IN_WHEEL = Path(__file__).parent / "bundled"
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "configs"


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml"))


def path(name: str) -> Path:
    stem = name.lower().removesuffix(".yaml").removesuffix(".yml")
    if stem not in names():
        raise UsageError(f"{name}: no such file, and {unknown('bundled config', stem, names())}")
    return FOLDER / f"{stem}.yaml"
