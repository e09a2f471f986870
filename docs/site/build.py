"""Builds the site in build/site, from the README, docs/, python/ and the docstrings. A broken link fails it.

The pages are copied with their folders, so that their links work both here and in the repository.
"""

import ast
import importlib.util
import re
import shutil
import subprocess
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parents[2]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
MODULES = "american benchmark cones cvxpy functions gallery io jax linalg line_search numba plot torch"


def toctree(pages: list[str], options: str = ":hidden:") -> str:
    return "\n".join(["\n```{toctree}", options, "", *pages, "```\n"])


def copy_manual() -> None:
    for path in (ROOT / "docs").glob("*.svg"):
        shutil.copy(path, SOURCE / "docs")
    for path in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        # A link to a program leads to its page.
        text = re.sub(r"(\]\((?:\.\./)?python/\w+)\.py\)", r"\1.md)", path.read_text())
        (SOURCE / path.relative_to(ROOT)).write_text(text)
    readme = SOURCE / "README.md"
    listed = re.findall(r"\]\(([\w/-]+)\.md\)", readme.read_text().partition("## Manual")[2])
    pages = [listed[0], "examples", *listed[1:], "api/index"]
    (SOURCE / "index.md").write_text(readme.read_text() + toctree(pages))
    readme.unlink()


def run(*command: str | Path) -> str:
    return subprocess.run(
        [sys.executable, *command], cwd=SOURCE / "python", stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def example(program: Path) -> tuple[str, bool]:
    """Writes its page. Returns its entry in the overview, and whether that has a picture."""
    name, code = program.stem, program.read_text()
    summary = (ast.get_docstring(ast.parse(code)) or "").split("\n\n")[0]
    page = f"# {program.name}\n\n{summary}\n\n```{{literalinclude}} {program.name}\n```\n"
    shutil.copy(program, SOURCE / "python")
    if "import jax" not in code or importlib.util.find_spec("jax"):
        options = ["--quick"] * ("paper_tools" in code)
        page += f"\nIt prints:\n\n```text\n{run(program, *options)}```\n"
    entry = f"## [{program.name}](python/{name}.md)\n\n{summary}\n"
    if has_picture := (SOURCE / "python" / "output" / f"{name}.png").exists():
        page += f"\n![Its figures](output/{name}.png)\n"
        entry += f"\n![Its figures](python/output/{name}.png)\n"
    (SOURCE / "python" / f"{name}.md").write_text(page)
    return entry, has_picture


def write_examples() -> None:
    programs = [path for path in sorted((ROOT / "python").glob("*.py")) if path.stem != "paper_tools"]
    entries = sorted(map(example, programs), key=lambda entry: not entry[1])
    run("-m", "ncpcore", "demo", "--size", "400")
    (SOURCE / "examples.md").write_text(
        "# Examples\n\nThe programs are in `python/`, and were run to make this page.\n\n## ncpcore demo\n\n"
        "A membrane between two obstacles, and its contact set.\n\n![The membrane](python/obstacle.png)\n\n"
        + "\n".join(text for text, _ in entries)
        + toctree([f"python/{path.stem}" for path in programs])
    )


def write_api() -> None:
    modules = ["ncpcore", *(f"ncpcore.{name}" for name in MODULES.split())]
    for module in modules:
        (SOURCE / "api" / f"{module}.rst").write_text(
            f"{module}\n{'=' * len(module)}\n\n.. automodule:: {module}\n"
        )
    (SOURCE / "api" / "index.md").write_text("# Docstrings\n" + toctree(modules, ":maxdepth: 1"))


if __name__ == "__main__":
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in ("docs", "python", "api"):
        (SOURCE / folder).mkdir(parents=True)
    copy_manual()
    write_examples()
    write_api()
    sys.exit(
        build_main(
            ["--quiet", "--fail-on-warning", "--conf-dir", str(Path(__file__).parent), str(SOURCE), str(SITE)]
        )
    )
