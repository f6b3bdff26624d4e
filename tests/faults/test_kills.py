from tests.faults.kill_run import KillRun, failures


def test_kills_amid_outages_lose_nothing_double_nothing_and_stop_the_motor(tmp_path):
    figures = KillRun(tmp_path, seed=2).run(kills=3)
    assert not failures(figures)
    assert figures["shots processed"] >= 3
    assert figures["points"] > 200
