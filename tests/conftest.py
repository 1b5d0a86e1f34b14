import os
from pathlib import Path

import pytest

# Test processes share the cores, and spinning BLAS threads would slow them all.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("WIMF_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent; point WIMF_TEST_DATA at them")
    return folder
