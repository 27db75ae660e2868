"""Install the wheel, the sdist and the git repository, each by itself, and run the demo to a fix.

All run from a folder that has its own `tools/` and `rx.py`. The wheel's environment is made read-only;
root ignores file modes, so there the folders in which Numba would cache are taken by plain files.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TIMEOUT_S = 600
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def install(folder: Path, requirement: str) -> Path:
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", "--no-compile", requirement], check=True)
    (packages,) = folder.glob("lib/*/site-packages")
    strays = [name for name in ("ntn_core", "sim_source", "rx", "nav", "tools") if (packages / name).exists()]
    assert not strays, f"{strays} were installed outside ntnfix"
    return folder


def make_read_only(environment: Path) -> None:
    (package,) = environment.glob("lib/*/site-packages/ntnfix")
    for init in list(package.rglob("__init__.py")):
        (init.parent / "__pycache__").touch()
    subprocess.run(["chmod", "-R", "a-w", environment], check=True)


def run_demo(environment: Path, work: Path) -> None:
    # The first run must find the user's cache by itself. The others reuse it, to save a minute each.
    shared_cache = {"NUMBA_CACHE_DIR": str(work / "cache")} if (work / "cache").exists() else {}
    demo = subprocess.Popen(
        [environment / "bin/ntnfix", "demo", "--speed", "max", "--port", "0", "--json"],
        cwd=work,
        env=os.environ | {"XDG_CACHE_HOME": str(work / "cache")} | shared_cache,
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
        fix = next((fix for fix in map(json.loads, demo.stdout) if fix["status"] == "fix"), None)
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
        print(f"{environment.name}: a fix at {fix['time_s']:g} s, and the page with {len(assets)} assets")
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
        subprocess.run(
            [sys.executable, "-m", "build", "--outdir", scratch, ROOT], check=True, capture_output=True
        )
        (wheel,) = scratch.glob("*.whl")
        from_wheel = install(scratch / "wheel", str(wheel))
        make_read_only(from_wheel)
        run_demo(from_wheel, work)
        (sdist,) = scratch.glob("*.tar.gz")
        run_demo(install(scratch / "sdist", str(sdist)), work)
        run_demo(install(scratch / "git", f"git+{ROOT.as_uri()}"), work)


if __name__ == "__main__":
    main()
