"""GNU Radio Companion's block library and compiler, with this checkout's blocks."""

import inspect
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import yaml
from gnuradio import gr
from gnuradio.grc.core.platform import Platform

ROOT = Path(__file__).parents[2]
BLOCKS = ROOT / "grc"
EXAMPLES = ROOT / "gr-gmac" / "examples"
NAMES = sorted(path.name.split(".")[0].removeprefix("gmac_") for path in BLOCKS.glob("*.yml"))


def description(name):
    """Return a block's YAML."""
    return yaml.safe_load((BLOCKS / f"gmac_{name}.block.yml").read_text(encoding="utf-8"))


def grcc(files, folder):
    """Run the real `grcc` on flowgraph files. Its scripts go to `folder`."""
    # On its own, grcc starts the system's interpreter, which does not see this environment.
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *files]
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(BLOCKS)}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def compile_example(name, folder):
    """Compile gr-gmac/examples/NAME.grc, whose id must be NAME, and return its script."""
    done = grcc([EXAMPLES / f"{name}.grc"], folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return Path(folder) / f"{name}.py"


@cache
def platform():
    """Return Companion's model, with the stock blocks and ours."""
    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    settings = {"prefs": gr.prefs(), "version": gr.version(), "version_parts": parts}
    if "install_prefix" in inspect.signature(Platform.Config).parameters:  # conda-forge's build
        settings["install_prefix"] = gr.prefix()
    made = Platform(name="tests", **settings)
    made.build_library([*made.config.block_paths, str(BLOCKS)])
    return made


def placed(key, *, network=None, **parameters):
    """Return a block as Companion has it after it is dropped beside a Network block."""
    graph = platform().make_flow_graph()
    variable = graph.new_block("gmac_network")
    block = variable if key == variable.key else graph.new_block(key)
    for target, values in (
        (block, {"id": f"{key}_0", **parameters}),
        (variable, {"id": "gmac_network_0", **(network or {})}),
    ):
        for name, value in values.items():
            target.params[name].set_value(str(value))
    graph.rewrite()
    graph.validate()
    return block


def built(block, **names):
    """Run a placed block's generated code and return what it makes. `names` replace globals."""
    namespace = {**block.parent_flowgraph.namespace, "self": SimpleNamespace(), **names}
    if block.is_variable:
        exec(block.get_var_make().strip(), namespace)
        return namespace[block.name]
    exec(f"made = {block.templates.render('make').strip()}", namespace)
    return namespace["made"]
