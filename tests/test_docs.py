"""The manual's code and the examples run, its links lead somewhere, and it lists every public name."""

import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import photonstats as ps

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = ROOT / "examples"


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_runs_and_draws_the_pictures_that_it_names(page):
    code = "\n".join(blocks(page))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
    assert all(Path(name).stat().st_size for name in re.findall(r'(?:savefig|save)\("(.+?)"', code))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                link
            )


def test_the_interface_page_lists_every_public_name_with_its_arguments():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    for name in [*ps.__all__, *ps.models.__all__, *ps.pulses.__all__, *ps.setups.__all__]:
        assert re.search(rf"`{name}[`(]", text), name
    for name, listed in re.findall(r"`(\w+)\((.*?)\)`", text):
        if name != "help":
            arguments = inspect.signature(getattr(ps, name)).parameters
            assert re.findall(r"\w+", listed) == [each for each in arguments if each[0] != "_"], name


@pytest.mark.parametrize("module", [ps, ps.models, ps.pulses, ps.setups], ids=lambda module: module.__name__)
def test_every_public_name_has_an_example(module):
    for name in set(module.__all__) - {"__version__", "models", "pulses", "setups"}:
        assert ">>>" in getattr(module, name).__doc__, name


def test_purity_example(capsys):
    runpy.run_path(EXAMPLES / "purity.py", run_name="__main__")
    # A second photon needs an emission during the pulse and a new excitation: p_2 = gamma T / 8.
    assert capsys.readouterr().out.endswith(" 0.250\n")
    assert Path("purity.png").exists()


def test_colour_example():
    runpy.run_path(EXAMPLES / "colour.py", run_name="__main__")
    assert sorted(path.name for path in Path().iterdir()) == ["colour_fast.png", "colour_slow.png"]


def test_glass_example():
    output = subprocess.check_output([sys.executable, EXAMPLES / "glass.py", "6"], text=True, timeout=300)
    # No line is narrower than the natural width, 1e8 /s.
    assert float(re.search(r"median width: (\S+) MHz", output)[1]) > 15.9
    assert Path("glass.png").exists()


def test_the_architecture_names_every_question_and_only_files_that_exist():
    source = Path(ps.__file__).parent
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    tables = page.partition("## Where each answer is computed")[2].partition("The two subsystems")[0]
    for name in re.findall(r"`(\w+/[\w/]+\.pyx?)`", tables):
        assert (source / ("" if name.startswith("_") else "_solvers") / name).exists(), name
    questions = [
        file.stem for file in (source / "statistics").glob("*.py") if "@question" in file.read_text()
    ]
    assert len(questions) > 10
    assert [name for name in questions if f"`{name}`" not in tables] == []


@pytest.mark.parametrize("module", [ps, ps.models, ps.pulses, ps.setups], ids=lambda module: module.__name__)
def test_help_shows_short_names_for_types(module):
    """A module with a public signature postpones its annotations, so that aliases are not spelled out."""
    for name in module.__all__:
        value = getattr(module, name)
        methods = [method for _, method in inspect.getmembers(value, inspect.isfunction)]
        for function in methods if inspect.isclass(value) else [value] * inspect.isfunction(value):
            assert "numpy." not in str(inspect.signature(function)), function
