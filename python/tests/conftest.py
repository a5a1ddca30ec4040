"""Samples, and the command that the package must agree with. `make test-python` runs these tests."""

import json
import os
import subprocess

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter


def random_field(shape, seed, width=2.5):
    """Grey levels with unit variance, of which the lower ones make connected pores."""
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


@pytest.fixture
def grey():
    return random_field((18, 22, 26), seed=1)


@pytest.fixture
def rock(grey):
    return grey < 0


@pytest.fixture
def micromodel():
    return random_field((70, 90), seed=2) < 0.6


@pytest.fixture
def large_rock():
    return random_field((80, 80, 80), seed=3) < 0


@pytest.fixture
def command(tmp_path):
    """Runs a subcommand on an array, and returns its JSON. Its files go to `tmp_path`."""

    def run(subcommand, array, flags):
        np.save(tmp_path / "image.npy", array)
        words = [os.environ["PLMM_COMMAND"], subcommand, "image.npy", "--json", *flags.split()]
        return json.loads(subprocess.run(words, cwd=tmp_path, capture_output=True, check=True).stdout)

    return run
