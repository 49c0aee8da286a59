import numpy as np

from tremord.detection.background.shared_noise import SharedEnergy

SLID = np.array([[4.0, 1.0, 2.0]])


def widening_after(hours_and_excesses):
    """Steps last a quarter of a second, and epochs a minute."""
    shared = SharedEnergy(lanes=1, step_s=0.25)
    shared.was_steady = True
    for hours, excess in hours_and_excesses:
        for _ in range(60 * hours):
            shared.observe(np.full((1, 240), SLID[0, 0] * (1 + excess), np.float32), SLID)
    _, (widening,) = shared.allowance(SLID)
    return widening


def test_an_hour_of_strong_tremor_is_allowed_for_only_while_it_lasts():
    assert widening_after([(22, 0), (1, 3)]) > 5
    assert widening_after([(22, 0), (1, 3), (1, 0)]) == 1


def test_a_night_of_surf_is_still_allowed_for_at_the_next_dusk():
    assert widening_after([(10, 0.5), (14, 0)]) > 1.4
