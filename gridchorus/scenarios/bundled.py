"""The examples that ship with the package."""

import shutil
from pathlib import Path

from gridchorus.scenarios.documents import parse_yaml, read_text
from gridchorus.scenarios.errors import InputError, suggest

SCENARIO_FILE = "scenario.yaml"
_FOLDER = Path(__file__).parent / "examples"


def example_files() -> dict[str, Path]:
    return {file.parent.name: file for file in sorted(_FOLDER.glob(f"*/{SCENARIO_FILE}"))}


def examples() -> dict[str, str]:
    """The bundled examples' names and descriptions."""
    return {name: parse_yaml(read_text(file), name).data["description"] for name, file in example_files().items()}


def copy_example(name: str, folder: str | Path) -> Path:
    """Copy an example with its data into `folder`, and return the copy's scenario file."""
    files = example_files()
    if name not in files:
        raise InputError(f"'{name}' is not a bundled example. {suggest(name, files)}")
    sources = [source for source in files[name].parent.iterdir() if source.is_file()]
    for source, copy in zip(sources, make_room(folder, [source.name for source in sources]), strict=True):
        shutil.copyfile(source, copy)
    return Path(folder, SCENARIO_FILE)


def make_room(folder: str | Path, names: list[str]) -> list[Path]:
    """The paths of new files in `folder`, which is made if need be."""
    paths = [Path(folder, name) for name in names]
    for path in paths:
        if path.exists():
            raise InputError(f"{path} already exists. Choose another folder, or remove the file.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"the folder {folder} cannot be made: {error.strerror}. Choose another.") from None
    return paths
