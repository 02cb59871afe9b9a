import inspect
import math
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

import rtoloop as rl
from tests.toys import Lag, standard_strategies

SOURCE = Path(__file__).parent / "fmu" / "lag.c"
VARIABLES = [("valve", "input"), ("d", "input"), ("x", "output")]
STEP = {"duration": "60 min", "disturbances": [rl.Step("3 min", d=0.6)]}


class ExactLag:
    x = 1.0

    def step(self, values, seconds):
        self.x += (values["u"] + values["d"] - self.x) * (1 - math.exp(-seconds / 300))
        return {"x": self.x}


def description(version):
    attributes = [
        f'name="{n}" valueReference="{i}" causality="{c}"' for i, (n, c) in enumerate(VARIABLES)
    ]
    if version == 2:
        token, variables = (
            "guid",
            (f'<ScalarVariable {a}><Real start="0"/></ScalarVariable>' for a in attributes),
        )
    else:
        token, variables = "instantiationToken", (f'<Float64 {a} start="0"/>' for a in attributes)
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="lag" {token}="lag">'
        f'<CoSimulation modelIdentifier="lag"/><ModelVariables>{"".join(variables)}</ModelVariables>'
        "<ModelStructure/></fmiModelDescription>"
    )


@pytest.fixture(params=[2, 3])
def fmu(request, tmp_path):
    import fmpy
    import fmpy.fmi2
    import fmpy.fmi3

    if not shutil.which("cc"):
        pytest.skip("building an FMU needs a C compiler")
    version, source = request.param, SOURCE.read_text()
    interface = set(
        re.findall(r"fmi[23][A-Z]\w+", inspect.getsource(fmpy.fmi2) + inspect.getsource(fmpy.fmi3))
    )
    kinds = "Float32 Float64 Boolean String Binary Clock Int8 Int16 Int32 Int64 UInt8 UInt16 UInt32 UInt64"
    interface |= {f"fmi3{verb}{kind}" for verb in ("Get", "Set") for kind in kinds.split()}
    rest = "".join(
        f"int {name}(void) {{ return 0; }}\n"
        for name in sorted(interface)
        if f"{name}(" not in source
    )
    (tmp_path / "lag.c").write_text(source + rest)
    subprocess.run(
        ["cc", "-shared", "-fPIC", "lag.c", "-o", "lag.so", "-lm"], cwd=tmp_path, check=True
    )
    with zipfile.ZipFile(tmp_path / "lag.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description(version))
        platform = fmpy.platform if version == 2 else fmpy.platform_tuple
        archive.write(tmp_path / "lag.so", f"binaries/{platform}/lag{fmpy.sharedLibraryExtension}")
    return tmp_path / "lag.fmu"


def assert_matches_the_declared_plant(box):
    declared = rl.compare(Lag(), standard_strategies(), **STEP).summary["strategies"]
    summary = rl.compare(box, standard_strategies(), model=Lag(), **STEP).summary
    assert not summary["plant"]["optimum_known"]
    for name, outcome in summary["strategies"].items():
        assert outcome["loss"] is None
        assert outcome["profit"] == pytest.approx(declared[name]["profit"], abs=0.02)
        assert outcome["final"]["x"] == pytest.approx(declared[name]["final"]["x"], abs=1e-5)


def test_an_object_with_a_step_method():
    assert_matches_the_declared_plant(ExactLag())


def test_an_fmu(fmu):
    assert_matches_the_declared_plant(rl.Fmu(file=fmu, names={"u": "valve"}, time_unit="min"))


def test_an_fmu_from_a_file_says_that_its_optimum_is_unknown_and_fails_loudly(fmu, cli):
    toys = Path(inspect.getfile(Lag))
    Path("e.toml").write_text(
        f"duration = '5 min'\nmodel = '{toys}:Lag'\nplant = {{ name = 'lag.fmu', names = {{ u = 'valve' }} }}\n"
        "[strategies.hold]"
    )
    assert "optimum is unknown" in cli("run", "e.toml").stdout
    failed = cli("run", "e.toml", "--set", "disturbances=[{set={d=6}}]")
    assert failed.status == 1
    assert "the FMU failed" in failed.stderr
    assert "unknown input of the FMU 'u'" in cli("run", "e.toml", "--set", "plant.names={}").stderr


def test_a_black_box_needs_a_model_and_a_real_file(tmp_path):
    with pytest.raises(rl.InputError, match="needs a declared plant as its `model`"):
        rl.compare(ExactLag(), {"a": []}, duration="1 min")
    with pytest.raises(rl.InputError, match="cannot read"):
        rl.compare(rl.Fmu(file=tmp_path / "absent.fmu"), {"a": []}, model=Lag(), duration="1 min")
