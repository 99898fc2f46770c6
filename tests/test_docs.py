"""The README and the pages under docs/: their code runs, their links lead somewhere, and the API
reference matches the package."""

import inspect
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import jtr

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SETS_UP_DEVICES = re.compile("jax_num_cpu_devices|XLA_FLAGS|set_mesh")


def text_of(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return "\n\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return text


def code_of(page):
    """The page's Python blocks as one script, each line at its number in the page."""
    text, code = text_of(page), ""
    for block in FENCE.finditer(text):
        if block[1] == "python":
            code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n")) + block[2]
    return code


@pytest.fixture
def new_user(tmp_path, monkeypatch):
    """An empty folder, JAX's default precision, and no windows."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    plt.switch_backend("agg")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", before)
    plt.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
def test_the_code_runs(page, new_user, pytestconfig):
    code, script = code_of(page), Path(f"{page.stem}_md.py")
    script.write_text(code, encoding="utf-8")
    if SETS_UP_DEVICES.search(code):  # That has to come before JAX starts.
        filters = [f"-W{rule}" for rule in pytestconfig.getini("filterwarnings")]
        subprocess.run([sys.executable, *filters, script], check=True, timeout=900)
    else:
        runpy.run_path(str(script), run_name="__main__")


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", text_of(page)))
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose) if "://" not in link]


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_relative_links_lead_somewhere(page):
    def leads_somewhere(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors_of(target))

    assert [link for link in links_of(page) if not leads_somewhere(link)] == []


def test_the_readme_links_to_every_page_and_notebook():
    linked = {ROOT / link.partition("#")[0] for link in links_of(PAGES[0])}
    assert {*PAGES[1:], *NOTEBOOKS} - linked == set()


# The reference gives each public name one row of a table, which starts with the name.

ROWS = dict(re.findall(r"^\| `([\w.]+)(\(.*?\))?` \|", text_of(ROOT / "docs/api.md"), re.MULTILINE))
MADE_BY_FUNCTIONS = (
    jtr.AbstractMotion,
    jtr.AbstractOperator,
    jtr.Decomposition,
    jtr.Frame,
    jtr.ReducedModel,
    jtr.Surrogate,
    jtr.Trajectory,
    jtr.TransportReversal,
    jtr.problems.Benchmark,
    jtr.problems.Solution,
    jtr.systems.Characteristics,
)
"""Users do not call these classes, so the reference lists their members instead of a signature."""
INTERNAL = {
    "Surrogate": {"form", "series", "knots", "scales", "blend", "epoch"},
    "TransportReversal": {"packed_cutoffs", "stop_code"},
}


def signature_of(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [
        p.replace(annotation=p.empty) for p in parameters if p.name != "self" and p.name[0] != "_"
    ]
    return str(inspect.Signature(plain)).replace("'", '"')


def public_surface(module):
    """Each public name, with its signature, or with "" if it is not called."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_surface(value)
            continue
        if isinstance(value, type) and issubclass(value, Warning):
            yield f"{module.__name__}.{name}", ""
            continue
        called = value not in MADE_BY_FUNCTIONS
        yield f"{module.__name__}.{name}", signature_of(value) if called else ""
        if not called or value is jtr.Snapshots:
            for member in {*dir(value), *value.__dataclass_fields__} - INTERNAL.get(name, set()):
                if not member.startswith("_") or member == "__call__":
                    method = getattr(value, member, None)
                    yield f"{name}.{member}", signature_of(method) if callable(method) else ""


OWN_MEMBERS = {"Affine.matrix": "(coordinates)", "Flow.velocity": ""}


def test_the_reference_has_every_public_name_with_its_signature_and_no_other():
    assert dict(public_surface(jtr)) | OWN_MEMBERS == ROWS
