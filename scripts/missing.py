"""Install into the active Python those packages of requirements.txt that it lacks. None is upgraded."""

import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path


def is_installed(requirement: str) -> bool:
    try:
        importlib.metadata.distribution(re.split(r"[<>=!~ ]", requirement)[0])
    except importlib.metadata.PackageNotFoundError:
        return False
    return True


missing = [line for line in Path(__file__).with_name("requirements.txt").read_text().split() if not is_installed(line)]
if missing:
    print(f"viscodg: adding {', '.join(missing)} to the active Firedrake", flush=True)
    if subprocess.call([sys.executable, "-P", "-m", "pip", "install", *missing]):
        print("viscodg: that failed, so a command that needs one of them will fail too")
