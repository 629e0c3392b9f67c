import pytest
from studies.helpers import run, study

from monoopt.cli import main


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The default study, solved in one go by one worker. Tests leave it as it is."""
    return run(study(), tmp_path_factory.mktemp("finished"))


@pytest.fixture
def command(capsys):
    """Runs the command line, and gives its exit code, output and errors."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return ended.value.code, *capsys.readouterr()

    return call
