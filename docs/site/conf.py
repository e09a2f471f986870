"""Sphinx's settings; build.py lays out its sources."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import ncpcore

project, release = "ncpcore", ncpcore.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_mock_imports = ["cvxpy", "jax", "torch"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Types such as "shape (n, n)" are prose, and no names to link.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme, html_title, html_show_copyright = "furo", f"ncpcore {release}", False
html_static_path, html_css_files = ["static"], ["wider.css"]
smartquotes = False  # a prime transposes
html_math_renderer = "mathml"


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Browsers render it themselves, so the site needs no script from elsewhere."""
    writer.body.append(
        convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline")
    )
    raise nodes.SkipNode


def escape_bars(*event: Any) -> None:
    """In our docstrings |x| is a norm, and no substitution."""
    lines = event[-1]
    lines[:] = [line if line.startswith((">>>", "...")) else line.replace("|", r"\|") for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", escape_bars)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
