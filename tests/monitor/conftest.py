import pytest
from click.testing import CliRunner

from wimf_hpc.cli.main import main


@pytest.fixture(scope="session")
def run():
    """Run a command, and check its exit code."""

    def invoke(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke
