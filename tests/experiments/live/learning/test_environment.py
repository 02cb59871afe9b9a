import threading
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import rtoloop as rl
import rtoloop.gym
from tests.toys import Hill, Lag, Tank

ID = "rtoloop/Experiment-v0"


def hill(**keys):
    """Its limit binds from the step on. The estimate and the noise steer the strategies."""
    rto = rl.SteadyStateRTO(every="10 min")
    strategies = {
        "direct": {"rto": rl.HybridRTO(every="3 min"), "control": rl.Direct()},
        "tracking": {"rto": rto, "control": rl.TrackingMPC(every="2 min", delay="30 s")},
        "soc": {"rto": rl.HybridRTO(every="10 min"), "control": rl.ZoneMPC()},
    }
    keys = {"disturbances": [rl.Step("5 min", d=0.4)], "noise": True, "seed": 3} | keys
    return rl.Experiment(plant=Hill(), strategies=strategies, duration="30 min", **keys)


def make(experiment, **options):
    return gymnasium.make(ID, experiment=experiment, **options).unwrapped


def episode(env, policy, seed=0):
    """Its observations, its rewards, and all that its last step returned."""
    observations, rewards = [env.reset(seed=seed)[0]], []
    while True:
        observation, reward, terminated, truncated, info = env.step(policy(observations[-1]))
        observations.append(observation)
        rewards.append(reward)
        if terminated or truncated:
            return np.array(observations), np.array(rewards), terminated, info


def replay(env, rows):
    actions = iter(env.action_for(row) for _, row in rows.iterrows())
    return episode(env, lambda _: next(actions), seed=env.experiment.seed)


@pytest.fixture(scope="module")
def inside():
    return rl.run(hill())


def series_of(result, strategy):
    return result.series[result.series.strategy == strategy].set_index("time")


@pytest.mark.parametrize(
    ("strategy", "options", "first", "period"),
    [
        ("soc", {}, 0, 1),
        ("soc", {"strategy": "soc", "scaled": False}, 0, 1),
        ("tracking", {"strategy": "tracking", "layer": "control"}, 1, 2),  # Its moves land late.
        ("direct", {"layer": "rto"}, 0, 3),
    ],
)
def test_a_strategys_own_moves_give_its_profit(inside, strategy, options, first, period):
    env = make(hill(), **options)
    _, rewards, terminated, info = replay(env, series_of(inside, strategy).iloc[first::period])
    own = inside.table.loc[strategy]
    assert (terminated, info["status"], info["time"]) == (False, "done", 30)
    assert info["profit"] == pytest.approx(own.profit, rel=1e-9)
    assert info["loss"] == pytest.approx(own.loss, rel=1e-7)
    assert rewards.sum() == pytest.approx(own.profit - own.inventory_loss - own.off_spec_loss)
    assert env.result().table.profit["agent"] == info["profit"]


def test_an_agent_gives_a_zone_mpc_the_optimum_for_the_disturbance_that_it_names():
    env = make(hill(disturbances=[]), strategy="soc", layer="rto")
    assert env.actions == {"d": (-1.5, 0.5)}
    episode(env, lambda _: env.action_for({"d": 0.4}))
    assert env.result().series["setpoint:u"].iloc[-1] == pytest.approx(0.8)  # 1 - d/2


def test_an_agent_sets_what_the_controller_below_tracks():
    layers = {"rto": rl.HybridRTO(every="10 min"), "control": rl.DMC(tracked=["x"])}
    experiment = rl.Experiment(plant=Lag(), strategies={"a": layers}, duration="1 h")
    env = make(experiment, layer="rto")
    assert env.actions == {"x": (-9, 3)}
    episode(env, lambda _: env.action_for({"x": 2.5}))
    assert env.result().series.x.iloc[-1] == pytest.approx(2.5, abs=0.01)


def test_an_agent_stands_on_regulatory_loops():
    loops = rl.PI(loops={"x": "u"}, regulatory=True)
    layers = {"rto": rl.HybridRTO(), "control": rl.Direct(), "loops": loops}
    experiment = rl.Experiment(plant=Lag(), strategies={"a": layers}, duration="1 h")
    env = make(experiment, layer="control", scaled=False)
    episode(env, lambda _: [2.5])
    assert env.result().series.x.iloc[-1] == pytest.approx(2.5, abs=0.01)


def test_draining_a_plant_or_breaking_its_limit_earns_no_reward():
    """At the optimum the reward rate is the profit's. Nothing does better, to first order."""
    env = make(
        hill(disturbances=[rl.Step(d=0.4)], start={"u": 0.8, "v": 0.8, "a": 1.2}), scaled=False
    )
    _, rewards, _, info = episode(env, lambda _: [1.0, 1.0])  # No cost, but a + b = 2.4 > 2.
    assert info["profit"] == pytest.approx(0)
    assert info["violation"] == pytest.approx(0.4 * 30 - 0.2 * (4 + 8), rel=0.01)  # Less two lags.
    assert rewards[-1] == pytest.approx(-0.4 * 0.4, rel=0.01)  # The multiplier times the excess.


def test_observations_are_the_sensors_with_the_runs_noise_and_end_with_the_last_state():
    seen = []

    class Watch(rl.Layer):
        reads, writes = (rl.Measurement,), (rl.Move,)

        def step(self, inbox):
            seen.append(inbox[rl.Measurement].values["x"])
            return rl.Move({"u": 3.0})

    experiment = rl.Experiment(plant=Lag(), strategies={"a": [Watch()]}, duration="4 min", noise=1)
    rl.run(experiment, {"seed": 7})
    env = make(experiment, scaled=False)
    observations, *_ = episode(env, lambda _: [3.0], seed=7)
    assert list(observations[:-1, 0]) == seen
    assert observations[-1, 0] == pytest.approx(3 - 2 * np.exp(-4 / 5), abs=0.04)


def test_a_slow_analyser_is_held_even_if_it_reports_between_turns():
    sensors = {"x": {"every": "4 min", "dead_time": "1 min"}}
    experiment = rl.Experiment(plant=Lag(), strategies={"a": []}, duration="8 min", sensors=sensors)
    env = make(experiment, every="2 min", observations=["x"], scaled=False)
    observations, *_ = episode(env, lambda _: [3.0])
    assert observations[:, 0] == pytest.approx([1, 1, 1] + 2 * [3 - 2 * np.exp(-4 / 5)])


class Tripping(Lag):
    def declare(self, m):
        super().declare(m)
        m.trip("x", max=4)


def test_a_trip_ends_the_episode_at_its_cost():
    experiment = rl.Experiment(plant=Tripping(), strategies={"a": []}, duration="1 h")
    with pytest.warns(UserWarning, match="give a trip_cost"):
        _, free, terminated, info = episode(make(experiment), lambda _: [1.0])
    assert (terminated, info["status"]) == (True, "tripped")
    assert info["time"] == pytest.approx(5 * np.log(4), rel=1e-3)  # x = 5 - 4 exp(-t/5)
    env = make(experiment, trip_cost=1000)
    assert episode(env, lambda _: [1.0])[1].sum() == pytest.approx(free.sum() - 1000)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.0])


def test_a_black_box_earns_its_profit_less_the_priced_violations():
    class Box:
        def step(self, values, seconds):
            return {"x": 4.0, "profit": 7.0}

    keys = {"model": Lag(), "off_spec_prices": {"x:max": 2.0}, "duration": "3 min"}
    env = make(rl.Experiment(plant=Box(), strategies={"a": []}, **keys))
    assert episode(env, lambda _: [0.0])[1] == pytest.approx([5, 5, 5])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"layer": "control", "observations": ["a", "estimate:d", "setpoint:u"]},
        {"strategy": "soc", "layer": "rto"},
    ],
)
def test_a_policy_is_scored_as_a_layer_as_it_was_in_the_environment(options):
    env = make(hill(), **options)

    def policy(observation):
        return np.tanh(0.2 + 0.05 * observation[: len(env.actions)])

    *_, info = episode(env, policy, seed=3)
    experiment = env.with_policy(policy)
    assert list(experiment.strategies) == ["direct", "tracking", "soc", "policy"]
    experiment.strategies = {"policy": experiment.strategies["policy"]}
    assert rl.run(experiment).table.profit["policy"] == info["profit"]


def test_a_policy_may_have_a_method_predict_or_be_a_subclass():
    class Trained:
        def __init__(self):
            self.environment = threading.Lock()  # It cannot be copied.

        def predict(self, observation, deterministic):
            return np.array([0.4]), None

    class Own(rl.Policy):
        def act(self, observation):
            return [0.4]

    strategies = {"a": [rl.Policy(policy=Trained())], "b": [Own()]}
    result = rl.compare(Lag(), strategies, duration="2 min")
    assert list(result.series.u.unique()) == [2]


@pytest.mark.parametrize("options", [{}, {"layer": "rto"}])
def test_gymnasiums_checker_has_no_complaint(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(make(hill(), **options))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_give_the_episodes_of_single_ones(mode):
    keys = {"disturbances": [rl.Draw(every="2 min")], "model_error": 0.1, "noise": True}
    experiment = rl.Experiment(plant=Lag(), strategies={"a": []}, duration="5 min", **keys)
    singles = [episode(make(experiment), lambda _: [0.3], seed)[1] for seed in (10, 11)]
    envs = gymnasium.make_vec(ID, 2, vectorization_mode=mode, experiment=experiment)
    envs.reset(seed=10)
    steps = [envs.step(np.full((2, 1), 0.3)) for _ in range(7)]  # They begin again after five.
    envs.close()
    assert pytest.approx(np.array(singles)) == np.array([step[1] for step in steps[:5]]).T
    assert singles[0] != pytest.approx(singles[1])
    assert [step[3].all() for step in steps] == [False] * 4 + [True, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "rt"}, "did you mean 'rto'"),
        ({"strategy": "sock"}, "did you mean 'soc'"),
        ({"observations": ["d"]}, "unknown sensor, input, price or limit 'd'"),
        ({"actions": ["a"]}, "unknown input 'a'"),
        ({"actions": {"u": (1, 0)}}, "runs backwards"),
        ({"trip_cost": -1}, "zero or more"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(rl.InputError, match=message):
        make(hill(), **options)


def test_a_bad_action_is_refused_and_the_episode_goes_on():
    env = make(rl.Experiment(plant=Tank(), strategies={"a": []}, duration="1 h"))
    env.reset(seed=0)
    for action, message in [([np.nan, 0], "not finite"), ([0.0], "each of out, steam")]:
        with pytest.raises(rl.InputError, match=message):
            env.step(action)
    observation, *_ = env.step([9.0, -9.0])
    low, high = env.observations["out"]
    out = observation[list(env.observations).index("out")] * (high - low) / 2 + (low + high) / 2
    assert out == pytest.approx(3)  # Cut off at its limit.
