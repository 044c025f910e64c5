"""Run caliop from a checkout, installing it into `.venv` the first time.

python run.py                    open the dashboard
python run.py ARGUMENTS...       the same as `caliop ARGUMENTS...`
python run.py test [OPTIONS...]  run the tests, with any of pytest's options
python run.py test --quick       leave out the slow tests and those that need a browser
"""

import hashlib
import os
import platform
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
PARALLEL = ("-n", "auto", "--maxprocesses=4", "--dist=loadfile", "--no-loadscope-reorder")
# An older wheel is better than a newer source, which needs a compiler and C libraries.
INSTALL = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
INSTALL += ("--no-compile", "--prefer-binary")
# Without bytecode the first start is slow. pip would use one core, and include libraries' tests.
COMPILE = (PYTHON, "-m", "compileall", "-j0", "-x", r"site-packages.*[/\\]tests[/\\]", str(VENV))
FAILED = "The installation failed, for the reason above. Running this again resumes it."


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may be asked to run this file)
        sys.exit(f"caliop needs Python 3.11 or newer, and this is {sys.version.split()[0]}")
    if arguments[:1] == ["test"]:
        run_tests(arguments[1:])
    install("caliop", ".")
    is_option = arguments and arguments[0].startswith("-")
    if not arguments or (is_option and arguments[0] not in ("-h", "--help", "--version")):
        arguments = ["serve", *arguments]
    become("caliop_app", arguments)


def run_tests(options):
    install("test", ".[test]")
    is_quick = "--quick" in options
    if not is_quick:
        provide_browser()
    os.chdir(ROOT)
    become("pytest", [*PARALLEL, *options] if is_quick or not options else options)


def install(name, requirement):
    """Do nothing unless the dependencies have changed or the checkout has moved."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed-{name}"
    has_python = Path(PYTHON).exists()
    if has_python and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {VENV}. This is done once and takes a few minutes.", file=sys.stderr)
    if not (has_python and succeeds([PYTHON, "-c", "import pip, pyhdf"], quietly=True)):
        make_environment()
    if not succeeds([*INSTALL, "--editable", requirement]):
        sys.exit(FAILED)
    succeeds(COMPILE, quietly=True)  # What it cannot compile is compiled when it is imported.
    for done in {stamp, VENV / "installed-caliop"}:
        done.write_text(wanted)


def make_environment():
    """Make `.venv` with pyhdf alone, since that is the package that some platforms cannot get.

    Where pip cannot build it, the environment takes the pyhdf of this Python, such as conda's.
    """
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pyhdf = [each for each in project["dependencies"] if each.startswith("pyhdf")]
    for options in [[], ["--system-site-packages"]] if find_spec("pyhdf") else [[]]:
        shutil.rmtree(VENV, ignore_errors=True)
        if not succeeds([sys.executable, "-m", "venv", *options, str(VENV)]):
            sys.exit(f"{VENV}: cannot be made; on Debian and Ubuntu, install python3-venv")
        log = VENV / "pyhdf.log"
        with log.open("wb") as file:
            if subprocess.call([*INSTALL, "--no-deps", *pyhdf], stdout=file, stderr=file) == 0:
                return
        complaint = log.read_text(errors="replace")
        if "Failed building wheel for pyhdf" not in complaint:
            sys.exit(complaint + FAILED)
    sys.exit(f"pyhdf has no wheel here and cannot be built ({log}): {remedy()}, and run this again")


def remedy():
    """What to install where pyhdf has no wheel. docs/install.md has the platforms."""
    if sys.platform == "win32":
        return "install Python 3.13 for x64, also on an Arm machine"
    if shutil.which("apt-get") and sys.platform == "linux":
        return "run `sudo apt-get install gcc libc6-dev python3-dev libhdf4-dev`"
    macos = platform.mac_ver()[0].partition(".")[0]
    if macos and int(macos) >= 14 and platform.machine() == "arm64":
        return "install Python 3.13"
    return (
        "run `conda create -n caliop -c conda-forge python=3.13 pyhdf=0.11.6` "
        "and `conda activate caliop`"
    )


def provide_browser():
    if os.environ.get("CALIOP_CHROMIUM") or any(map(shutil.which, BROWSERS)):
        return
    if not succeeds([PYTHON, "-m", "playwright", "install", "chromium"]):
        print("No Chromium was found or could be installed for the browser tests.", file=sys.stderr)


def succeeds(command, quietly=False):
    output = subprocess.DEVNULL if quietly else sys.stderr
    return subprocess.call(command, cwd=ROOT, stdout=output, stderr=output) == 0


def become(module, arguments):
    command = [PYTHON, "-P", "-m", module, *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)
    # Windows cannot replace a process, so this one waits and leaves Ctrl-C to its child.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
