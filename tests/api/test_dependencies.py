"""What some releases of the dependencies get wrong, for `make test-lowest` to catch."""

import pytest
import threadpoolctl
from typer.testing import CliRunner

import wolfepack as wp
from wolfepack.cli import main as cli

COMMANDS = [command.callback.__name__ for command in cli.app.registered_commands]
DECIMAL_COMMA = """\
NAME half
ROWS
 N cost
 L limit
COLUMNS
    x limit 1
RHS
    rhs limit 0,5
ENDATA
"""


@pytest.fixture
def invoke(monkeypatch):
    monkeypatch.setattr(cli, "log_to_stderr", lambda: None)
    return lambda *arguments: CliRunner().invoke(cli.app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_command_prints_its_help(invoke, command):
    done = invoke(*command.split(), "--help")
    assert done.exit_code == 0 and "Usage" in done.output


@pytest.mark.parametrize("arguments", [["run"], ["keys", "folder"]])
def test_a_missing_argument_or_option_is_named(invoke, arguments):
    done = invoke(*arguments)
    assert done.exit_code == 2 and "Missing" in done.output


def test_a_decimal_comma_in_an_mps_file_is_not_read_as_zero(tmp_path):
    (tmp_path / "half.mps").write_text(DECIMAL_COMMA)
    with pytest.raises(wp.ProblemError, match="0,5"):
        wp.Polytope.from_mps(tmp_path / "half.mps")


def test_threadpoolctl_knows_the_blas_of_numpy_2():
    # By name, since the lowest NumPy has an older BLAS that any threadpoolctl finds.
    assert "libscipy_openblas" in threadpoolctl.OpenBLASController.filename_prefixes
