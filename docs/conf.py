"""How Sphinx builds the site. `make docs` runs it; nothing is fetched from the network."""

import sys
from pathlib import Path

import mmeq

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "mmeq"
release = mmeq.__version__
html_title = f"mmeq {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]

extensions = ["sphinx.ext.autodoc", "myst_nb", "numpydoc", "sphinx_copybutton"]
extensions += ["accessor_module", "plain_pages", "progress_bars"]  # in _site
exclude_patterns = ["_site", "**/.ipynb_checkpoints"]

myst_heading_anchors = 4
smartquotes = False  # it would make a dash of the "--" in an option

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True
nb_output_stderr = "error"

default_role = "literal"  # docstrings put code between single backticks
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False

copybutton_prompt_text = r"\$ |>>> |\.\.\. "
copybutton_prompt_is_regexp = True
