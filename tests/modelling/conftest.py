import pytest

from sweepwatch.modelling.wavefield import SolverMissingError, require_devito
from tests.support import need


@pytest.fixture(scope="session")
def devito():
    try:
        return require_devito()
    except SolverMissingError as error:
        need(False, str(error))
