from collections import Counter

from tests.acquisition.random_site import RandomSite


def test_nothing_barred_starts_and_no_stray_rotor_goes_untold(tmp_path):
    tally = Counter()
    for seed in range(10):
        tally += RandomSite(tmp_path / str(seed), seed).run(steps=80)
    assert min(tally["starts"], tally["rotors astray"]) >= 20, tally
    assert min(tally[each] for each in ("kill", "clock", "lock-out", "silence")) >= 10, tally
