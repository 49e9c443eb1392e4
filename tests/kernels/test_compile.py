"""The kernel cache, in new processes that run a copy of the package with a few small kernels added."""

import ast
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mdmsim
from mdmsim.kernels.jit.cache import GENERATIONS, UNUSED_SECONDS, sources_of

PACKAGE = Path(mdmsim.__file__).parent
KERNEL = "from mdmsim.kernels.jit.compile import kernel\n{}\n@kernel\ndef f(x):\n    return x * {}\n"
LISTEN = "from mdmsim.kernels.jit.notice import *; told = announcing_compilation(print); told.__enter__()"
MODULES = {
    "kernels/far.py": "PIECE = 2",
    "kernels/near.py": "from mdmsim.kernels import (\n    far,\n)\nPIECE = far.PIECE",
    "outer.py": KERNEL.format("from mdmsim.kernels.near import PIECE", "PIECE"),
    "kernels/apart.py": KERNEL.format("", 7),
}
IMPORTS = "from mdmsim import outer; from mdmsim.kernels import apart"
CALLS = "print(outer.f(1), outer.f(0.25), apart.f(1))"


class Install:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "mdmsim"
        shutil.copytree(PACKAGE, self.package, ignore=shutil.ignore_patterns("__pycache__"))
        for name, text in MODULES.items():
            (self.package / name).write_text(text)

    def start(self, between="pass", before="pass", **variables):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
        environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(self.folder / "home"))
        environment |= {"PYTHONPATH": str(self.folder), "NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", f"{before}; {IMPORTS}; {between}; {CALLS}"]
        return subprocess.Popen(
            command, cwd=self.folder, env=environment | variables, stdout=subprocess.PIPE, text=True
        )

    def run(self, *arguments, **variables):
        """What the kernels gave, and how many entries were loaded and saved."""
        text = self.start(*arguments, **variables).communicate()[0]
        return text.splitlines()[-1], text.count("data loaded"), text.count("data saved")

    def entries(self):
        return sorted(self.folder.rglob("*.kernel"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_processes_share_entries_until_a_module_that_the_kernel_uses_changes(install):
    rivals = [install.start(), install.start("outer.f(0.5)")]  # the two signatures, in either order
    assert all(rival.communicate()[0].endswith("2 0.5 7\n") for rival in rivals)
    assert install.run() == ("2 0.5 7", 3, 0)
    (install.package / "kernels/far.py").write_text("PIECE = 3")
    assert install.run() == ("3 0.75 7", 1, 2)


def test_an_upgrade_under_a_live_process_leaves_no_wrong_entry(install):
    upgrade = "open('mdmsim/kernels/far.py', 'w').write('PIECE = 3')"
    assert install.run(upgrade) == ("2 0.5 7", 0, 1)


def test_entries_in_numbas_own_format_are_removed_and_never_loaded(install):
    released = "import numba; apart.f = numba.njit(cache=True)(apart.f.py_func); outer.f = abs"
    assert install.run(released) == ("1 0.25 7", 0, 1)
    assert list(install.package.rglob("*.nbi"))
    assert install.run() == ("2 0.5 7", 0, 3)
    assert not list(install.package.rglob("*.nb[ic]"))


def test_damage_heals_and_processors_keep_apart_and_old_entries_go(install):
    install.run()
    empty, crossed, flipped = entries = install.entries()
    data = bytearray(flipped.read_bytes())
    crossed.write_bytes(data)
    data[len(data) // 4] ^= 1
    flipped.write_bytes(data)
    empty.write_bytes(b"")
    older = [empty.with_name(f"{empty.name.rpartition('-')[0]}-{age}.kernel") for age in range(1, 9)]
    abandoned = empty.parent.with_name("another-processor") / empty.name
    abandoned.parent.mkdir()
    for file, age in [*zip(older, range(1, 9), strict=True), (abandoned, UNUSED_SECONDS + 1)]:
        file.touch()
        os.utime(file, (time.time() - age,) * 2)

    assert install.run() == ("2 0.5 7", 0, 3)
    assert install.entries() == sorted(entries + older[: GENERATIONS - 1])
    assert install.run(NUMBA_CPU_NAME="generic") == ("2 0.5 7", 0, 3)
    # A compiler that is older than the processor calls it generic too.
    assert sum(entry.parent != empty.parent for entry in install.entries()) == 3
    assert install.run() == ("2 0.5 7", 3, 0)


def test_code_that_holds_an_address_is_not_kept(install):
    table = "import numpy; TABLE = numpy.full(10**6, 5)"  # too large for numba to copy into the code
    (install.package / "kernels/apart.py").write_text(KERNEL.format(table, "TABLE[x]"))
    assert install.run() == ("2 0.5 5", 0, 2)


def test_a_full_quota_leaves_nothing_behind(install):
    pytest.importorskip("resource", reason="This system cannot limit the size of a file.")
    assert install.run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))") == ("2 0.5 7", 0, 0)
    assert install.entries() == []


def test_a_read_only_install_uses_the_home_folder_or_nothing(install):
    # Files in the folders' places stop root too, which permissions would not.
    for blocked in (install.package / "__pycache__", install.folder / "home"):
        blocked.touch()
    assert install.run() == ("2 0.5 7", 0, 0)
    blocked.unlink()
    assert install.run() == ("2 0.5 7", 0, 3)
    assert all(blocked in entry.parents for entry in install.entries())


def test_with_no_folder_to_write_to_a_run_does_not_claim_to_be_the_first(install):
    for blocked in (install.package / "__pycache__", install.folder / "home"):
        blocked.touch()
    text = install.start(LISTEN).communicate()[0]
    assert "NUMBA_CACHE_DIR" in text
    assert "first run" not in text


@pytest.mark.skipif(os.name != "posix", reason="modes and owners")
def test_only_entries_that_nobody_else_could_have_written_are_loaded(install):
    generous = "import os; os.umask(0o002)"
    assert install.run(before=generous) == ("2 0.5 7", 0, 3)
    assert install.run(before=generous) == ("2 0.5 7", 3, 0)

    shared, linked, foreign = install.entries()
    shared.chmod(0o664)
    linked.symlink_to(linked.rename(install.folder / "elsewhere"))
    if as_root := os.geteuid() == 0:
        os.chown(foreign, 54321, -1)
    assert install.run() == ("2 0.5 7", 1 - as_root, 2 + as_root)

    for folder in shared.parent, shared.parents[1]:
        folder.chmod(0o777)
        assert install.run() == ("2 0.5 7", 2, 1)  # the first kernel is compiled, and saving it closes the folder

    if as_root:
        os.chown(shared.parent, 54321, -1)
        assert install.run() == ("2 0.5 7", 0, 3)
        assert len(list((install.folder / "home").rglob("*.kernel"))) == 3
        shutil.rmtree(install.folder / "home")
        os.chown(install.package, 54321, -1)
        assert install.run() == ("2 0.5 7", 3, 0)


def test_without_owners_only_the_package_and_the_profile_are_used(install):
    windows = "import os, numba; vars(os).pop('geteuid', None)"
    assert install.run(before=windows, NUMBA_CACHE_DIR=str(install.folder / "public")) == ("2 0.5 7", 0, 3)
    assert all(install.folder / "home" in entry.parents for entry in install.entries())
    assert install.run(before=windows) == ("2 0.5 7", 3, 0)


@pytest.mark.parametrize(
    ("move", "said"),
    [
        ("import numba.misc.appdirs as module; del module.user_cache_dir", "every run must"),
        ("import numba.core.compiler as module; del module.CompileResult._reduce", "a first run"),
        ("import numba, sys; del numba.core.event; sys.modules['numba.core.event'] = None", ""),
    ],
)
def test_kernels_run_when_numba_moves_what_is_private(install, move, said):
    text = install.start(LISTEN, before=move).communicate()[0]
    assert text.endswith("2 0.5 7\n")
    assert said in text
    assert text.count("Compiling") == bool(said)
    assert bool(install.entries()) == (not said)


def test_every_import_in_the_package_is_seen_and_every_kernel_can_be_cached():
    for file in PACKAGE.rglob("*.py"):
        module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        tree, names = ast.parse(text := file.read_text(encoding="utf-8")), [module]
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file}: the cache does not follow relative imports"
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
        paths = [PACKAGE.parent.joinpath(*name.split(".")) for name in names if name.startswith("mdmsim")]
        files = {own for path in paths for own in (path / "__init__.py", path.with_suffix(".py"))}
        assert files & set(PACKAGE.rglob("*.py")) <= sources_of(module).keys(), file
        assert "    @kernel\n" not in text, f"{file}: a nested kernel is compiled in every process"
