"""What the experiments share: where data and output live, and tables in docs/results.md."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OUTPUT = ROOT / "experiments" / "output"
RESULTS = ROOT / "docs" / "results.md"


def parser(description: str | None) -> argparse.ArgumentParser:
    """A command line with `--data`, the folder of reference data."""
    result = argparse.ArgumentParser(description=description)
    default = ROOT.parent / "shared" / "data"
    result.add_argument("--data", type=Path, default=default, help="the folder of reference data")
    return result


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_section(name: str, markdown: str) -> None:
    """Print `markdown`, and put it between the markers called `name` in docs/results.md."""
    print(markdown)
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    block = f"{start}\n{markdown.strip()}\n{end}"
    text = RESULTS.read_text(encoding="utf-8")
    pattern = f"{re.escape(start)}.*?{re.escape(end)}"
    text, found = re.subn(pattern, lambda _: block, text, flags=re.DOTALL)
    RESULTS.write_text(text if found else f"{text}\n{block}\n", encoding="utf-8")
