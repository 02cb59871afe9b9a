"""Builds strict.c into an FMU."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave

SOURCE = Path(__file__).with_suffix(".c")

INPUT = 'causality="input"'
DISCRETE_INPUT = 'causality="input" variability="discrete"'
OUTPUT = 'causality="output"'
FIXED = 'causality="parameter" variability="fixed"'
TUNABLE = 'causality="parameter" variability="tunable"'
SCALARS = [  # The name, the reference, the type in FMI 3, the role, and attributes of the value.
    ("time", 0, "Float64", 'causality="independent"', 'unit="min"'),
    ("valve", 1, "Float64", INPUT, 'start="0"'),
    ("d", 2, "Float64", INPUT, 'start="0"'),
    ("x", 3, "Float64", f'{OUTPUT} initial="exact"', 'start="1"'),
    ("gain", 4, "Float64", FIXED, 'start="1" min="0" max="10"'),
    ("pumps", 5, "Int32", TUNABLE, 'start="1" min="0" max="3"'),
    ("open", 6, "Boolean", DISCRETE_INPUT, 'start="true"'),
    ("mode", 7, "Enumeration", TUNABLE, 'start="1" declaredType="Mode"'),
    ("trim", 8, "Float32", INPUT, 'start="0"'),
    ("rate", 9, "Float64", OUTPUT, ""),
    ("stop.at", 10, "Float64", FIXED, 'start="1e9"'),
    ("high", 11, "Boolean", f'{OUTPUT} variability="discrete"', ""),
    ("tau", 12, "Float64", 'causality="calculatedParameter" variability="fixed"', ""),
    ("label", 14, "String", FIXED, ""),
]
ELEMENTS = [
    ("feeds[1]", 20, "Float64", INPUT, 'start="0.25"'),
    ("feeds[2]", 21, "Float64", INPUT, 'start="-0.125"'),
    ("copies[1]", 30, "Float64", OUTPUT, ""),
    ("copies[2]", 31, "Float64", OUTPUT, ""),
]
ARRAYS = f"""
<UInt64 name="n" valueReference="13" causality="structuralParameter" start="2"/>
<Float64 name="feeds" valueReference="20" {INPUT} start="0.25 -0.125">
  <Dimension valueReference="13"/></Float64>
<Float64 name="copies" valueReference="30" {OUTPUT}><Dimension valueReference="13"/></Float64>"""
ITEMS = '<Item name="low" value="1"/><Item name="high" value="3"/>'
FMI2_TYPES = {"Float64": "Real", "Float32": "Real", "Int32": "Integer"}


def compile_library(version, folder):
    """The functions that strict.c leaves out are added, as illegal ones."""
    compiler = ["cc", f"-DFMI={version}", "-xc"]
    expanded = subprocess.check_output([*compiler, "-E", SOURCE], text=True)
    defined = set(re.findall(r"\bfmi\d\w+", expanded))
    interface = dir(FMU2Slave if version == 2 else FMU3Slave)
    rest = [name for name in interface if name.startswith(f"fmi{version}") and name not in defined]
    stubs = "".join(f'int {name}(void) {{ return illegal("{name}"); }}\n' for name in rest)
    library = folder / f"strict{version}.so"
    command = [*compiler, "-shared", "-fPIC", "-", "-o", library, "-lm"]
    subprocess.run(command, input=SOURCE.read_text() + stubs, text=True, check=True)
    return library


def model_description(version, steps):
    """`steps` is "any", "equal", or the one size that it takes."""
    capabilities = 'canHandleVariableCommunicationStepSize="true"' if steps == "any" else ""
    experiment = ""
    if steps not in ("any", "equal"):
        capabilities = f'fixedInternalStepSize="{steps}"' if version == 3 else ""
        experiment = f'<DefaultExperiment stepSize="{steps}"/>' if version == 2 else ""
    if version == 2:
        token = "guid"
        types = f'<SimpleType name="Mode"><Enumeration>{ITEMS}</Enumeration></SimpleType>'
        variables = [
            f'<ScalarVariable name="{name}" valueReference="{reference}" {role}>'
            f"<{FMI2_TYPES.get(kind, kind)} {value}/></ScalarVariable>"
            for name, reference, kind, role, value in SCALARS + ELEMENTS
        ]
    else:
        token = "instantiationToken"
        types = f'<EnumerationType name="Mode">{ITEMS}</EnumerationType>'
        variables = [
            f'<{kind} name="{name}" valueReference="{reference}" {role} {value}/>'
            for name, reference, kind, role, value in SCALARS
        ]
        variables.append(ARRAYS)
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="strict" {token}="{steps}">
        <CoSimulation modelIdentifier="strict" {capabilities}/>
        <TypeDefinitions>{types}</TypeDefinitions>
        <LogCategories><Category name="logAll"/><Category name="logStatusError"/></LogCategories>
        {experiment}<ModelVariables>{"".join(variables)}</ModelVariables><ModelStructure/>
        </fmiModelDescription>"""


def pack(file, version, library, steps="any", platform=None):
    """`library` is the compiled code, as bytes."""
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("modelDescription.xml", model_description(version, steps))
        archive.writestr(f"binaries/{platform}/strict{fmpy.sharedLibraryExtension}", library)
    return file
