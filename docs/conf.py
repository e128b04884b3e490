"""Sphinx builds these pages into a searchable site: `make docs`. A broken link fails the build."""

import importlib

project = "magswarm"
release = importlib.import_module("magswarm_env").__version__
html_title = "magswarm manual"
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
default_role = "code"
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_default_options = {"members": True, "exclude-members": "model_config,model_post_init"}

# autodoc lists only the names that a module has loaded, and ours load theirs on first use.
_LAZY = ("magswarm_env", "magswarm_env.physics", "baselines", "hardware_env", "leaderboards")
for package in map(importlib.import_module, _LAZY):
    vars(package).update({name: getattr(package, name) for name in package.__all__})
