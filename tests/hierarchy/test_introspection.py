import inspect
import pydoc

import cloudpickle
import pytest

import rtoloop as rl
from rtoloop.experiments.spec.catalog import named


def help_text(thing):
    return pydoc.render_doc(thing, renderer=pydoc.plaintext)


@pytest.mark.parametrize("family", ["layer", "plant"])
def test_signatures_name_every_option(family):
    for cls in named(family).values():
        assert set(cls.model_fields) <= set(inspect.signature(cls).parameters)


@pytest.mark.parametrize("thing", [rl.TrackingMPC, rl.TrackingMPC()], ids=["class", "instance"])
def test_help_explains_the_options_and_leaves_out_pydantic(thing):
    text = help_text(thing)
    assert text.index("anchor = 0.001") < text.index("every = None")
    assert "The weight that draws the steady inputs" in text
    assert "model_dump" not in text


def test_a_class_without_source_shows_its_options_also_in_another_process():
    cell = {"rl": rl, "__name__": "__main__"}
    exec("class Mine(rl.Layer):\n    'My layer.'\n    gain: float = 2.0", cell)
    for cls in (cell["Mine"], cloudpickle.loads(cloudpickle.dumps(cell["Mine"]))):
        assert cls.__doc__.startswith("My layer.\n\nOptions\n-------\ngain = 2.0\n")


def test_a_constructor_keeps_its_arguments():
    class Mine(rl.Layer):
        def __init__(self, gain, bias=0.0):
            self.gain = gain

    assert str(inspect.signature(Mine)).startswith("(gain, bias=0.0, *, every=None")


@pytest.mark.parametrize("function", [rl.compare, rl.sweep, rl.Experiment])
def test_functions_name_the_keys_of_an_experiment(function):
    assert {"duration", "disturbances", "noise"} <= set(inspect.signature(function).parameters)
