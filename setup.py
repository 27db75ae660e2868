"""Puts the folders at the top of the repository inside the package `ntnfix`.

pyproject.toml cannot both search for packages and rename them. The links in src/ntnfix serve only the
linters, because a zip or a checkout on Windows has none.
"""

from setuptools import find_namespace_packages, setup

FOLDERS = ("ntn_core", "sim_source", "rx", "nav", "tools")

patterns = [pattern for name in FOLDERS for pattern in (name, f"{name}.*")]
found = find_namespace_packages(include=patterns)
setup(
    packages=["ntnfix", *(f"ntnfix.{name}" for name in found)],
    package_dir={"ntnfix": "src/ntnfix"} | {f"ntnfix.{name}": name for name in FOLDERS},
)
