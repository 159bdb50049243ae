import subprocess
import sys
from types import SimpleNamespace

import pytest
from gnuradio.grc.core.Config import Config

from gmac_cli.environment import diagnosis, places, registration
from support.cli import gmac_process


def companions_python(code):
    return subprocess.run([places.base_python(), "-c", code], capture_output=True, text=True)


def companion_finding():
    return diagnosis._companion(str(places.blocks()))


def ours(home):
    return sorted(path for path in home.rglob("*") if "gmac" in path.name)


def test_companions_python_is_outside_the_environment_on_python_3_10_too(monkeypatch):
    monkeypatch.setattr(sys, "_base_executable", sys.executable)
    assert companions_python("import sys; print(sys.prefix)").stdout.strip() == sys.base_prefix


@pytest.mark.long
def test_companion_finds_and_imports_the_blocks_until_they_are_removed(home):
    assert "gmac install-blocks" in companion_finding().cure
    assert "Restart Companion" in gmac_process("install-blocks").out
    assert companion_finding().verdict == "ok"
    imported = companions_python("import gmac_core; from gnuradio import gmac; gmac.receiver")
    assert imported.returncode == 0, imported.stderr
    assert "Removed" in gmac_process("install-blocks", "--remove").out
    assert ours(home) == []
    assert "not installed" in gmac_process("install-blocks", "--remove").out


def test_a_companion_without_hier_block_lib_dir_gets_the_blocks_in_its_state_folder(
    tmp_path, monkeypatch
):
    # The interface of grc/paths.py and grc/core/Config.py on GNU Radio's main branch.
    monkeypatch.delattr(Config, "hier_block_lib_dir", raising=False)
    paths = SimpleNamespace(get_state_directory=lambda: str(tmp_path))
    monkeypatch.setitem(sys.modules, "gnuradio.grc.paths", paths)
    monkeypatch.setattr(places, "private_folders", list)
    assert tmp_path / "gr-gmac" / "gmac_receiver.block.yml" in registration.install()
    assert registration.visible_definitions() == tmp_path / "gr-gmac"


def test_other_programs_do_not_see_the_environment(home):
    code = "import sys; from gnuradio import gr; print(sys.path)"
    assert gmac_process("install-blocks").status == 0
    done = companions_python(code)
    assert (done.returncode, done.stderr) == (0, "")
    assert sys.prefix not in done.stdout


def test_installing_again_replaces_old_definitions_and_keeps_the_users_files(home):
    assert gmac_process("install-blocks").status == 0
    before = ours(home)
    (receiver,) = home.rglob("gmac_receiver.block.yml")
    receiver.with_name("gmac_retired.block.yml").write_text("id: gmac_retired")
    receiver.with_name("mine.block.yml").write_text("id: mine")
    assert "other versions" in companion_finding().text
    assert gmac_process("install-blocks").status == 0
    assert [path for path in ours(home) if path.suffix != ".pyc"] == before
    assert gmac_process("install-blocks", "--remove").status == 0
    assert [path.name for path in receiver.parent.iterdir()] == ["mine.block.yml"]
