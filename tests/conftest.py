import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from ncpcore import _kernels

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(params=_kernels.instruction_sets())
def instruction_set(request):
    _kernels.use_instruction_set(request.param)
    yield request.param
    _kernels.use_instruction_set(_kernels.instruction_sets()[-1])


def public_folder(variable, name, contents):
    folder = Path(os.environ.get(variable, ROOT.parent / "shared" / name))
    if not folder.is_dir():
        pytest.skip(f"{contents} are not part of the project; point {variable} at them")
    return folder


@pytest.fixture
def data_folder():
    return public_folder("NCPCORE_DATA", "data", "the Siconos problems")


@pytest.fixture
def sets_folder():
    return public_folder("NCPCORE_SETS", "sets", "the public sets")


@pytest.fixture(params=["ncpcore", "path"])
def door(request):
    """Pyomo reaches the solver in process, or as it reaches PATH: through an .nl file and the command."""
    return request.param
