import numpy as np
import pytest

import rtoloop as rl
from rtoloop.layers.control.excitation import prbs
from tests.toys import Hill, Tank

FRACTIONS = ["x1R", "x2R", "x1D", "x2D", "x1B", "x2B"]


def inputs_of(plant, layer, duration, names, **options):
    return rl.compare(plant, {"test": [layer]}, duration=duration, **options).series[names]


def test_a_prbs_is_white_and_its_columns_are_uncorrelated_over_a_settling_time():
    levels = prbs(3, switches_to_settle=30, seed=4)
    for lag in range(-30, 31):
        expected = (len(levels) + 1) * np.eye(3) * (lag == 0) - 1
        assert levels.T @ np.roll(levels, lag, axis=0) == pytest.approx(expected)


def test_steps_go_up_down_and_back_one_input_after_the_other():
    layer = rl.TestSignal(signal="steps", hold="2 min", amplitudes={"v": 0.5})
    held = inputs_of(Hill(), layer, "14 min", ["u", "v"])[:14:2]
    assert held.u.tolist() == pytest.approx([1, 2, 0, 1, 1, 1, 1])
    assert held.v.tolist() == pytest.approx([1, 1, 1, 1, 1.5, 0.5, 1])


def test_the_signal_moves_away_from_a_limit_and_shrinks_as_a_whole():
    layer = rl.TestSignal(hold="1 min", amplitudes={"u": 10, "v": 2})
    with pytest.warns(UserWarning, match="limits of u shrink the signal to 50%"):
        held = inputs_of(Hill(), layer, "40 min", ["u", "v"], start={"u": 1, "v": 5})[1:]
    assert (set(held.u), set(held.v)) == ({-5, 5}, {3, 5})


def test_singular_directions_have_the_amplitudes_of_tosukhowong_eq_24():
    names = ["F0", "L", "V"]
    layer = rl.TestSignal(
        signal="steps",
        hold="1 h",
        directions="singular",
        outputs=FRACTIONS,
        amplitudes=dict.fromkeys(names, 1.0),
    )
    held = inputs_of(rl.plants.LinearColumn(), layer, "9 h", names).to_numpy()
    lengths = np.linalg.norm(held[[1, 4, 7]] - held[0], axis=1)
    assert lengths == pytest.approx([1, 24, 38], rel=0.01)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (Hill, {"amplitudes": {"a": 1}}, "unknown input in `amplitudes`"),
        (Hill, {"hold": "1 s"}, "shorter than the period"),
        (Tank, {"directions": "singular"}, "no steady gain"),
    ],
)
def test_bad_options_are_refused(plant, options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.compare(plant(), {"test": [rl.TestSignal(**options)]}, duration="1 h")
