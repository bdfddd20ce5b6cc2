"""The tutorial's commands print what the tutorial says that they print."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.cli.main import cli

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")


def commands():
    """Each command, with the output that is shown for it."""
    blocks = re.findall(r"```console\n(.*?)```", PAGE, re.DOTALL)
    return [step.split("\n", 1) for block in blocks for step in re.split(r"(?m)^\$ ", block)[1:]]


def outputs(url, folder):
    for name, text in re.findall(r"as `([\w.]+)`\.\n\n```text\n(.*?)```", PAGE, re.DOTALL):
        (folder / name).write_text(text)
    with contextlib.chdir(folder):
        for command, _ in commands():
            done = CliRunner().invoke(cli, shlex.split(command)[1:], env={"TRANCHERY_URL": url}, catch_exceptions=False)
            assert done.exit_code == 0, done.output
            yield done.output


def words_and_numbers(text):
    numbers = [float(number.replace(",", "")) for number in NUMBER.findall(text)]
    return NUMBER.sub("#", text).replace("─", "").split(), numbers


def test_the_tutorial(start_service, tmp_path):
    assert len(commands()) >= 9
    for (command, shown), printed in zip(commands(), outputs(start_service("serve").url, tmp_path), strict=True):
        (words, numbers), (shown_words, shown_numbers) = words_and_numbers(printed), words_and_numbers(shown)
        assert words == shown_words, command
        assert numbers == pytest.approx(shown_numbers, rel=1e-3, abs=1e-4), command
