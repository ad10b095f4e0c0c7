import re

import matplotlib.pyplot as plt
import pytest

from examples import train_a_knapsack

pytestmark = [pytest.mark.slow, pytest.mark.plumbing]


def test_training_lowers_the_regret_and_the_picture_is_drawn(tmp_path, capsys, monkeypatch, float32):
    plt.switch_backend("agg")
    monkeypatch.setattr(train_a_knapsack, "EPOCHS", 2)
    train_a_knapsack.main(tmp_path)
    plt.close("all")
    regrets = re.findall(r"from (\S+)% to (\S+)%", capsys.readouterr().out)
    assert [float(after) < 0.8 * float(before) for before, after in regrets] == [True] * 4
    assert plt.imread(tmp_path / "knapsack-regret.png").std() > 0
