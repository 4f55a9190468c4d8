"""Sphinx's settings for `make docs`, and the parts of the site that are made from the code.

The site's source is the repository's root, so that a link works on the site as it does in the
files. The README is the front page, and its table of pages is the menu.
"""

import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

import click

import streamvol
from streamvol.cli.program import program

project = "streamvol"
release = streamvol.__version__
copyright = "The streamvol authors"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md"]
exclude_patterns = [".*", "site"]
myst_heading_anchors = 4
default_role = "py:obj"
highlight_language = "none"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"streamvol {release}"
html_copy_source = False


def menu(readme):
    """One hidden table of contents for each row of the README's table of pages."""
    for caption, links in re.findall(r"^\| (\w[^|]*) \| (\[.*) \|$", readme, re.MULTILINE):
        yield f"```{{toctree}}\n:hidden:\n:caption: {caption}\n"
        yield from re.findall(r"\]\(([^)#]+)\.md\)", links)
        yield "```\n"


def commands(group, path):
    """The path and the object of each command below a group."""
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield f"{path} {name}", command
        if isinstance(command, click.Group):
            yield from commands(command, f"{path} {name}")


def options():
    """What ``--help`` prints for every command."""
    for path, command in commands(program, "streamvol"):
        context = click.Context(command, info_name=path, terminal_width=88)
        yield f"## {path}\n\n```text\n{command.get_help(context)}\n```\n"


def api():
    """An entry for every public class and function, from its docstring."""
    for name in ("streamvol", "streamvol.offline", "streamvol.river"):
        module = import_module(name)
        yield f"## {name}\n\n```{{eval-rst}}\n.. module:: {name}\n"
        for member in dir(module) if module is streamvol else module.__all__:
            if inspect.isclass(getattr(module, member)):
                yield f".. autoclass:: {member}\n   :members:\n"
            else:
                yield f".. autofunction:: {member}\n"
        yield "```\n"


def add_generated(app, page, source):
    parts = {"README": menu(source[0]), "docs/options": options(), "docs/api": api()}
    source[0] += "\n" + "\n".join(parts.get(page, ()))


def add_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_generated)
    app.connect("build-finished", add_index)
