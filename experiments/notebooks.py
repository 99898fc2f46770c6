"""Run the notebooks and store their outputs: `python -m experiments.notebooks [NOTEBOOK ...]`."""

import argparse
import base64
import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from experiments._palette import with_palette
from experiments._report import ROOT

FOLDER = ROOT / "notebooks"


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook after a run in an empty folder. An error or a warning in a cell raises."""
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["TQDM_DISABLE"] = "1"
    # A parallel run may still be writing the entry. JAX then compiles the program itself.
    environment["PYTHONWARNINGS"] = "ignore:Error reading persistent compilation cache entry"
    with tempfile.TemporaryDirectory() as folder:
        # Sockets in the folder: parallel runs cannot take each other's ports.
        sockets = {"transport": "ipc", "ip": f"{folder}/.kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            notebook,
            config=Config(KernelManager=sockets),
            timeout=900,
            startup_timeout=300,
            record_timing=False,
            coalesce_streams=True,
        )
        client.execute(cwd=folder, env=environment)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise RuntimeError(f"{path.name} warned:\n{output.text}\nin:\n{cell.source}")
    return notebook


def refresh(path: Path) -> None:
    notebook = execute(path)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if picture := output.get("data", {}).get("image/png"):
                small = with_palette(base64.b64decode(picture))
                output.data["image/png"] = base64.b64encode(small).decode()
    nbformat.write(notebook, path)
    print(f"{path.name}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    for chosen in parser.parse_args().notebooks or sorted(FOLDER.glob("*.ipynb")):
        refresh(chosen)
