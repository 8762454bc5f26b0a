"""Every example in the manual and the notebooks runs, and every link leads somewhere."""

import json
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import jaxipm

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# The tests of jaxipm.torch run this one.
NEEDS_TORCH = ROOT / "docs" / "pytorch.md"


def code_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One fresh process runs them all, so that they share their imports and compiled kernels."""
    from tests.docs import examples

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        yield lambda blocks, path: process.submit(
            examples.run, blocks, path.name, tmp_path_factory.mktemp(path.stem)
        ).result()


@pytest.mark.needs("cvxpy", "matplotlib", "flatbuffers")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if code_in(page) and page != NEEDS_TORCH], ids=lambda p: p.name
)
def test_the_examples_run(run, page):
    run([code_in(page)], page)


@pytest.mark.needs("matplotlib")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_runs_and_is_stored_with_its_pictures(run, path):
    cells = [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == "code"]
    stored = sum("image/png" in out.get("data", {}) for cell in cells for out in cell["outputs"])
    assert run(["".join(cell["source"]) for cell in cells], path) == stored > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^::: jaxipm\.(\w+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M
    )
    assert set(jaxipm.__all__) <= set(listed)
