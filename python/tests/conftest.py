from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def towns(repository):
    return pd.read_csv(repository / "tests/data/germany.csv")


@pytest.fixture
def vectors():
    rng = np.random.default_rng(0)
    return np.tanh(rng.normal(size=(1000, 6)) @ rng.normal(size=(6, 24))).astype(np.float32)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
