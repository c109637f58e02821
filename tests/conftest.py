from pathlib import Path

import pytest

pytest_plugins = ["tests.support.kafka", "tests.support.registry"]

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of benchmark sets and sample files, which has its own licences and is no part of a clone."""
    folder = ROOT.parent / "shared"
    if not (folder / "bench").is_dir():
        pytest.skip("the benchmark data (../shared) is not beside this checkout")
    return folder
