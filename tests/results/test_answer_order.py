"""What the report's answer names, where more varies than it has room for."""

import mmeq
from mmeq.cli import exit_code
from mmeq.cli.examples import bundled_folder


def test_a_studys_own_measure_comes_before_the_tolls(tmp_path):
    study = mmeq.load_study(bundled_folder() / "bypass.toml").with_parameters(charge=[0.2, 1], truck_weight=[2.2, 5])
    mmeq.sweep(study, tmp_path / "store")
    assert exit_code(["report", str(tmp_path / "store"), "-o", str(tmp_path / "page.html")]) == 0
    card = (tmp_path / "page.html").read_text("utf-8").split("By how much?")[1].split("</div>")[0]
    assert card.index("travel_cost ranges") < card.index("trucks_in_town ranges from 0 to 200") < card.index("tolls")
