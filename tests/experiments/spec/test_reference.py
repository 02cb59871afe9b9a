import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from rtoloop.experiments.spec.catalog import built_in_experiments
from rtoloop.experiments.spec.conversion import load_experiment, to_data
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.reference.schema import experiment_schema
from rtoloop.experiments.spec.tables import DISTURBANCES
from rtoloop.hierarchy.channels import ChannelFault
from rtoloop.hierarchy.layer import Layer
from rtoloop.plants.process.actuators import Actuator
from rtoloop.plants.process.fmu import Fmu
from rtoloop.plants.process.replay import Column
from rtoloop.plants.process.sensors import Sensor

DOCS = Path(__file__).parents[3] / "docs"
SMALLEST = {"duration": "1 h", "plant": {"name": "btx"}, "strategies": {"a": {"control": "direct"}}}


@pytest.fixture(scope="module")
def faults():
    Draft202012Validator.check_schema(schema := experiment_schema())
    return lambda data: [
        f"{x.json_path}: {x.message}" for x in Draft202012Validator(schema).iter_errors(data)
    ]


def test_the_schema_and_the_reference_in_the_manual_are_current(cli):
    for file in map(Path, cli("schema", "--out", "docs").stdout.split()):
        assert file.read_text("utf-8") == (DOCS / file.name).read_text("utf-8"), (
            "run `rtoloop schema --out docs`"
        )
    assert cli("schema").json == json.loads((DOCS / "experiment.schema.json").read_text("utf-8"))


@pytest.mark.parametrize("name", built_in_experiments())
def test_a_built_in_experiment_validates_as_written_and_as_saved(faults, name):
    assert faults(tomllib.loads(built_in_experiments()[name].read_text("utf-8"))) == []
    assert faults(to_data(load_experiment(name))) == []


@pytest.mark.parametrize("page", sorted(DOCS.glob("*.md")), ids=lambda page: page.name)
def test_the_experiment_files_in_the_manual_validate(faults, page):
    for block in re.findall(
        r"```toml\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        data = tomllib.loads(block)
        if (
            data.keys() & Experiment.model_fields.keys() and "inputs" not in data
        ):  # That would be a plant's outline.
            assert faults(SMALLEST | data) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"duraton": "1 h"}, "duraton"),
        ({"duration": "1 fortnight"}, "duration"),
        ({"plant": {"name": "btx", "stages": 3}}, "stages"),
        ({"plant": {"stages": 41}}, "plant"),
        ({"disturbances": [{"at": "1 h", "ramp": {"F": 1.0}}]}, "over"),
        ({"disturbances": [{"replay": "a.csv", "columns": {"F": {"colum": "a"}}}]}, "columns"),
        ({"sensors": {"Xt": {"missing": 2}}}, "missing"),
        ({"strategies": {"a": {"control": {"use": "zone-mpc", "horizen": "1 h"}}}}, "horizen"),
    ],
)
def test_the_schema_finds_a_mistake(faults, change, cause):
    assert cause in faults(SMALLEST | change)[0]


def test_a_users_own_classes_may_have_any_options(faults):
    own = {
        "plant": {"name": "a.py:A", "size": 1},
        "strategies": {"a": {"b": {"use": "b.py:B", "gain": 2}}},
    }
    assert faults(SMALLEST | own) == []


@pytest.mark.parametrize(
    "cls", [Experiment, Layer, Sensor, Actuator, ChannelFault, Fmu, Column, *DISTURBANCES.values()]
)
def test_the_manual_names_every_key(cls):
    text = "".join(
        (DOCS / page).read_text("utf-8") for page in ("experiment-files.md", "replay.md")
    )
    assert [
        key for key in cls.model_fields if key != "file" and not re.search(rf"`\[*{key}\b", text)
    ] == []
