"""Install ntnfix in each way that people do, and run the demo until it connects.

A wheel and an sdist are built from a checkout without symbolic links, as a zip gives it. The wheel gets the
oldest declared version of each dependency, and the sdist the Python named on the command line. All run from a
folder that has its own `tools/` and `rx.py`. The wheel's environment is made read-only; root ignores file
modes, so there the folders in which Numba would cache are taken by plain files.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import tomllib
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TIMEOUT_S = 600
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def install(folder: Path, *requirements: object, python: str = sys.executable) -> Path:
    subprocess.run([python, "-m", "venv", folder], check=True)
    pip = [folder / "bin/pip", "install", "--quiet", "--no-compile", *map(str, requirements)]
    subprocess.run(pip, check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    strays = [name for name in ("ntn_core", "sim_source", "rx", "nav", "tools") if (packages / name).exists()]
    assert not strays, f"{strays} were installed outside ntnfix"
    return folder


def oldest_versions() -> list[str]:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in requirement for requirement in declared), "a dependency has no lower bound"
    return [requirement.replace(">=", "==", 1) for requirement in declared]


def make_read_only(environment: Path) -> None:
    (package,) = environment.glob("lib/*/site-packages/ntnfix")
    for init in list(package.rglob("__init__.py")):
        (init.parent / "__pycache__").touch()
    subprocess.run(["chmod", "-R", "a-w", environment], check=True)


def run_demo(environment: Path, work: Path) -> None:
    command = ["demo", "--realistic", "--speed", "max", "--port", "0", "--json"]
    demo = subprocess.Popen(
        [environment / "bin/ntnfix", *command],
        cwd=work,
        env=os.environ | {"XDG_CACHE_HOME": str(work / "cache")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    watchdog = threading.Timer(TIMEOUT_S, demo.kill)
    watchdog.start()
    try:
        said = ""
        while not (address := re.search(r"http://127\.0\.0\.1:\d+/?", said)):
            line = demo.stderr.readline()
            assert line, said
            said += line
        fix = next((fix for fix in map(json.loads, demo.stdout) if fix["access"] == "connected"), None)
        assert fix, demo.stderr.read()
        url = address[0].rstrip("/")
        page = NO_PROXY.open(url, timeout=30).read().decode()
        assets = re.findall(r'(?:src|href)="([\w./-]+\.(?:js|css))"', page)
        assert assets, page
        for asset in assets:
            assert NO_PROXY.open(f"{url}/{asset.lstrip('./')}", timeout=30).read()
        demo.send_signal(signal.SIGINT)
        _, errors = demo.communicate()
        assert demo.returncode == 0, errors
        print(f"{environment.name}: connected at {fix['time_s']:g} s; the page has {len(assets)} assets")
    finally:
        watchdog.cancel()
        demo.kill()


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        work = scratch / "work"
        (work / "tools").mkdir(parents=True)
        for decoy in ("tools/__init__.py", "rx.py", "nav.py"):
            (work / decoy).write_text("raise SystemExit('the working folder was imported')\n")
        checkout = scratch / "checkout"
        subprocess.run(["git", "clone", "--quiet", "-c", "core.symlinks=false", ROOT, checkout], check=True)
        build = [sys.executable, "-m", "build", "--outdir", scratch, checkout]
        subprocess.run(build, check=True, capture_output=True)
        (wheel,), (sdist,) = scratch.glob("*.whl"), scratch.glob("*.tar.gz")
        oldest = install(scratch / "wheel-oldest-dependencies", wheel, *oldest_versions())
        make_read_only(oldest)
        run_demo(oldest, work)
        run_demo(install(scratch / "sdist-newest-python", sdist, python=sys.argv[1]), work)
        run_demo(install(scratch / "editable", "--editable", checkout), work)


if __name__ == "__main__":
    main()
