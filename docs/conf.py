"""The manual as a site: `make docs` writes it to build/docs.

The tables of index.md give the groups of the sidebar and the order of the pages.
Equations are written as on GitHub: $inline$, or between lines of $$.
"""

import re

import photonstats

project = html_title = "photonstats"
release = photonstats.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    # It carries MathJax and its fonts, so the site asks no other host for anything.
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

autodoc_default_options = {"members": True}
autodoc_typehints = "none"
default_role = "py:obj"
napoleon_google_docstring = napoleon_use_rtype = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
# A word in backticks may be an argument, which several classes have. Such a word stays plain code.
suppress_warnings = ["ref.python"]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False

_MODULES = [
    "photonstats",
    *(f"photonstats.{name}" for name in ("models", "pulses", "setups", "units", "paper")),
]


def _sidebar(index: str) -> str:
    """One group for each section of the first page that lists pages."""
    groups = []
    for title, table in re.findall(r"^## (.*)\n\n\| page \|.*\n((?:\|.*\n)*)", index, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\(([\w-]+)\.md\)", table))
        groups.append(f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n{pages}\n```\n")
    return "".join(groups)


def _reference() -> str:
    sections = (f"## `{name}`\n\n```{{eval-rst}}\n.. automodule:: {name}\n```\n" for name in _MODULES)
    return "\n".join(sections)


def _complete_page(app, page, source):
    if page == "index":
        source[0] += _sidebar(source[0])
    elif page == "reference":
        source[0] += "\n" + _reference()
    source[0] = source[0].replace("](../README.md", "](index.md")


def _keep_formulas(app, what, name, member, options, lines):
    """The bars of |e><e| and the star of d* are no markup. Examples and code are left alone."""
    in_example = False
    for at, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example and not line.startswith("**"):
            lines[at] = re.sub(
                r"(`+).*?\1|[|*]", lambda found: found[0] if found[1] else "\\" + found[0], line
            )


def _public_signature(app, what, name, member, options, signature, returns):
    """Without private arguments, and without those of the results, which only the library makes."""
    if what == "class" and "_setup=" in (signature or ""):
        return "", returns
    return signature and re.sub(r", _\w+=[^,)]*", "", signature), returns


def setup(app):
    app.connect("autodoc-process-signature", _public_signature)
    app.connect("source-read", _complete_page)
    # Before napoleon, which writes markup of its own.
    app.connect("autodoc-process-docstring", _keep_formulas, priority=400)
