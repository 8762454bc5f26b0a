"""MkDocs hooks. The site mirrors the checkout, so that each relative link works in both."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
COPIED = ("README.md", "CHANGELOG.md", "docs/*.md", "docs/*.png", "docs/_site/*.css")
TABLE_ROW = re.compile(r"^\| \[(.+?)\]\((.+?\.md)\)", re.M)


class Page(File):
    """A file that is shown as a page, whatever its suffix."""

    def is_documentation_page(self) -> bool:
        return True


def on_config(config: MkDocsConfig) -> None:
    manual = TABLE_ROW.findall((ROOT / "README.md").read_text("utf-8"))
    config.nav = [
        {"Home": "README.md"},
        {"Manual": [{title: path} for title, path in manual]},
        {"Notebooks": list(_found("notebooks/*.ipynb"))},
        {"Examples": list(_found("examples/*.py"))},
        {"Licence": "LICENSE"},
    ]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    site = Files(file for file in files if file.src_dir != config.docs_dir)
    for path in _found(*COPIED):
        site.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))
    for path in _found("notebooks/*.ipynb", "examples/*.py", "LICENSE"):
        site.append(Page.generated(config, path, content=_as_markdown(ROOT / path)))
    return site


def _found(*patterns: str) -> Iterator[str]:
    for pattern in patterns:
        yield from (path.relative_to(ROOT).as_posix() for path in sorted(ROOT.glob(pattern)))


def _as_markdown(path: Path) -> str:
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        return "\n\n".join(part for cell in json.loads(text)["cells"] for part in _cell(cell))
    return f"# {path.name}\n\n{_fenced(text, 'python' if path.suffix == '.py' else 'text')}"


def _cell(cell: dict[str, Any]) -> Iterator[str]:
    source = "".join(cell["source"])
    yield _fenced(source, "python") if cell["cell_type"] == "code" else source
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if picture := "".join(data.get("image/png", "")).strip():
            yield f"![The picture that the code above draws](data:image/png;base64,{picture})"
        elif text := "".join(output.get("text") or data.get("text/plain", "")):
            yield _fenced(text, "text")


def _fenced(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"
