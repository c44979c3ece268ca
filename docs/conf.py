"""The manual as a site. Its source is the whole checkout, so links work as in the repository."""

import re
import shutil

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import lanolem

project, release = "LaNoLem", lanolem.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "config/README.md", "docs/*.md", "docs/*.ipynb"]
include_patterns += ["results/published/**.md"]
exclude_patterns = [".*", "build"]

smartquotes = False  # it would bend the primes of equations, and join the dashes of options
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_heading_anchors = 4
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600  # the first fit compiles
nb_output_stderr = "remove"

autodoc_member_order = "groupwise"
autodoc_typehints = "none"
default_role = "py:obj"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"LaNoLem {release}"
html_math_renderer = "mathml"
html_static_path = html_css_files = ["site.css"]
html_show_search_summary = False  # a page that is opened as a file cannot fetch the others
html_copy_source = html_show_copyright = False


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Add what only a site needs: the navigation, and titles for the published tables."""
    if name == root_doc:
        manual = source[0].partition("## Manual")[2]
        pages = dict.fromkeys(re.findall(r"\]\(([^)#]+)\.(?:md|ipynb)\)", manual))
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"
    elif name.startswith("results/"):
        title = name.removeprefix("results/published/")
        source[0] = f"---\norphan: true\nnosearch: true\n---\n# {title}\n\n{source[0]}"


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves, so the site needs no script or font from elsewhere."""
    if isinstance(node, nodes.math_block):
        writer.body.append(
            f'<div class="math-wrapper">{convert(node.astext(), display="block")}</div>'
        )
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_lexer("output", TextLexer)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", complete_page)
    app.connect("build-finished", write_index)
