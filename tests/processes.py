"""Runs a script in a new Python, which can import the tests' helpers."""

import os
import subprocess
import sys
from pathlib import Path


def run_python(script, **environment):
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | environment | {"PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)
