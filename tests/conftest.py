import gc
import logging
from pathlib import Path

import matplotlib
import pandas as pd
import pytensor
import pytest
from hypothesis import settings

matplotlib.use("Agg")
gc.set_threshold(100_000)  # Compilers make so many objects that collecting them takes a tenth.
pytensor.config.traceback__limit = 0  # Recording a stack for each node takes a tenth of the time.
logging.getLogger("pymc").setLevel(logging.ERROR)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def uncompiled():
    """Run PyMC's own small functions in Python. Our steps compile the model all the same."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="session")
def reference_data():
    """The folder with the cars data and its reference posterior, which are not ours to commit."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not (folder / "cars.csv").exists():
        pytest.skip("The cars data are not in ../shared/data.")
    return folder


@pytest.fixture(scope="session")
def cars(reference_data):
    return pd.read_csv(reference_data / "cars.csv")
