import matplotlib.pyplot as plt
import pytest

from examples import move_a_cloud

pytestmark = pytest.mark.slow


def test_the_cloud_arrives_and_both_pictures_are_drawn(tmp_path, capsys, float32):
    plt.switch_backend("agg")
    move_a_cloud.main(tmp_path)
    plt.close("all")
    assert float(capsys.readouterr().out.split()[-1].rstrip(".")) < 0.05
    assert [plt.imread(picture).std() > 0 for picture in tmp_path.glob("*.png")] == [True, True]
