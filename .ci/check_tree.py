"""Plant errors in a copy of the tree, and require the tools to find each one.

The packages reach `ntnfix` through links. A tool that did not follow them would check nothing, and pass.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
PACKAGES = ("ntn_core", "sim_source", "rx", "nav", "tools")

KERNEL = """
from ntnfix.ntn_core.kernels.jit import kernel
{imports}
@kernel()
def planted():
    return {value}
"""
DIGESTS = """
import sys
from pathlib import Path
from ntnfix.tools.study.framework.jobs import code_digest
for path in map(Path, sys.argv[1:]):
    before = code_digest.__wrapped__()
    path.write_text(path.read_text() + " ")
    if code_digest.__wrapped__() != before:
        print(path)
"""


def run(copy: Path, *command: object) -> str:
    environment = os.environ | {
        "PYTHONPATH": str(copy / "src"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "COLUMNS": "300",
    }
    done = subprocess.run(list(map(str, command)), cwd=copy, env=environment, capture_output=True, text=True)
    return done.stdout + done.stderr


def sources(copy: Path, *folders: str) -> set[str]:
    return {str(path.relative_to(copy)) for folder in folders for path in (copy / folder).rglob("*.py")}


def append(copy: Path, names: set[str], line: str) -> None:
    for name in names:
        with (copy / name).open("a") as file:
            file.write(f"\n{line}\n")


def require_all(tool: str, planted: set[str], found: set[str]) -> None:
    assert len(planted) > 100, f"only {len(planted)} files were found to plant errors in"
    assert planted <= found, f"{tool} does not see {sorted(planted - found)}"
    print(f"{tool} sees all {len(planted)} files")


def check_kernel_cache(copy: Path) -> None:
    """A kernel in `tools` calls one in each other package, and must follow a change in any of them."""
    callees = PACKAGES[:-1]
    imports = "\n".join(f"from ntnfix.{name}.planted import planted as {name}" for name in callees)
    calls = " + ".join(f"{name}()" for name in callees)
    (copy / "tools/planted.py").write_text(KERNEL.format(imports=imports, value=calls))
    for changed in range(len(callees) + 1):
        for index, name in enumerate(callees):
            (copy / name / "planted.py").write_text(KERNEL.format(imports="", value=int(index < changed)))
        said = run(copy, sys.executable, "-c", "from ntnfix.tools.planted import planted; print(planted())")
        assert said.strip() == str(changed), f"the cache of kernels is stale: {said}"
    print("The cache of kernels follows a callee in each package")


def check_digest(copy: Path) -> None:
    planted = sources(copy, *PACKAGES[:-1], "tools/study", "tools/runtime")
    require_all(
        "The study's digest", planted, set(run(copy, sys.executable, "-c", DIGESTS, *planted).split())
    )


def check_mypy(copy: Path) -> None:
    planted = sources(copy, *PACKAGES)
    append(copy, planted, "PLANTED: int = 'text'")
    found = re.findall(r"^src/ntnfix/(\S+):\d+: error: Incompatible types", run(copy, BIN / "mypy"), re.M)
    require_all("mypy", planted, set(found))


def check_import_linter(copy: Path) -> None:
    planted = sources(copy, *PACKAGES[:-1])
    append(copy, planted, "import ntnfix.tools.planted")
    said = run(copy, BIN / "lint-imports", "--no-cache")
    found = [
        module.replace(".", "/") for module in re.findall(r"ntnfix\.(\S+) ->\s+ntnfix.tools.planted", said)
    ]
    require_all(
        "import-linter", planted, {f"{name}{end}" for name in found for end in (".py", "/__init__.py")}
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        copy = Path(name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        for folder in ("src", *PACKAGES):
            shutil.copytree(
                ROOT / folder, copy / folder, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
            )
        check_kernel_cache(copy)
        check_digest(copy)
        check_mypy(copy)
        check_import_linter(copy)


if __name__ == "__main__":
    main()
