"""Imports point one way. Those inside functions, and those for type checking, count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import bids_lhmrpf

ROOT = Path(bids_lhmrpf.__file__).parent
# Each line may import only the lines above it.
STAGES = [
    ["_core", "errors", "limits", "settings", "cpus", "labels"],
    ["model", "glm"],
    ["spaces", "baselines"],
    ["analysis"],
    ["inputs"],
    ["derivatives"],
    ["report"],
    ["workflow"],
    ["api", "simulation", "cluster"],
    ["cli"],
]
RANKS = {name: rank for rank, names in enumerate(STAGES) for name in names}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py*")
    if path.suffix in (".py", ".pyi") and path != ROOT / "__init__.py"  # it only lists the public names
}


def imports(module):
    names = []
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    own = (name.removeprefix("bids_lhmrpf.") for name in names if name.startswith("bids_lhmrpf."))
    return {name if name in MODULES else name.rpartition(".")[0] for name in own} & MODULES.keys()


def stage(module):
    return module.partition(".")[0]


def test_no_module_imports_a_later_stage():
    assert set(map(stage, MODULES)) == RANKS.keys()
    backward = [
        f"{module} imports {other}"
        for module in MODULES
        for other in imports(module)
        if stage(other) != stage(module) and RANKS[stage(other)] >= max(1, RANKS[stage(module)])
    ]
    assert not backward


def test_there_is_no_circle():
    graph = {module: imports(module) for module in MODULES}
    assert "analysis.analyse" in graph["workflow.fit"]
    TopologicalSorter(graph).prepare()  # raises, naming the circle


def test_only_analyse_fits_the_model():
    users = {module for module in MODULES if "fit_with(" in MODULES[module].read_text() and stage(module) != "model"}
    assert users == {"analysis.analyse"}
