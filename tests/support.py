"""Helpers that tests of several parts share."""

import json
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner

from eegx.cli import main

PROJECT = Path(__file__).resolve().parent.parent


def run(*arguments, status=0):
    """Run the command in this process. An exception that would print a traceback fails the test."""
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def error_of(*arguments):
    """The one message with which the command refuses."""
    output = run(*arguments, status=1).stderr
    assert output.count("Error:") == 1
    return output[output.index("Error:") :]


def snapshot(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def bids_errors(root):
    """What the official validator counts as an error."""
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run([validator, root, "--format", "json"], capture_output=True, text=True, check=False)
    report = json.loads(done.stdout)
    assert report["summary"]["subjects"], "the validator found no subject"
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]
