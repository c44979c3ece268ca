"""The cache of compiled kernels."""

import os
import sys
from importlib import import_module

import pytest

from lanolem.common import progress
from lanolem.compiling import cache as kernel_cache

CALLER = """
from lanolem.compiling.decorators import kernel
from cached_callee import scaled

@kernel
def total(x):
    return scaled(x) + 1
"""
CALLEE = """
from lanolem.compiling.decorators import inline

FACTOR = {factor}

@inline
def scaled(x):
    return {expression}
"""


@pytest.fixture
def run_kernel(tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process would. Give its value at 2, and if it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "cached_caller.py").write_text(CALLER)

    def run(factor=10, expression="FACTOR * x"):
        source = CALLEE.format(factor=factor, expression=expression)
        (tmp_path / "cached_callee.py").write_text(source)
        for name in ("cached_caller", "cached_callee"):
            sys.modules.pop(name, None)
        total = import_module("cached_caller").total
        return total(2), bool(total.stats.cache_misses)

    return run


def test_cache_follows_callees_and_constants_in_other_files(run_kernel):
    assert run_kernel() == (21, True)
    assert run_kernel() == (21, False)
    assert run_kernel(factor=20) == (41, True)
    assert run_kernel(expression="FACTOR + x") == (13, True)
    assert run_kernel(expression="FACTOR * x  # a comment\n\nUNRELATED = 1") == (21, False)


def test_a_damaged_cache_file_is_replaced(run_kernel, tmp_path):
    run_kernel()
    (path,) = (tmp_path / "cache" / "lanolem").iterdir()
    path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert run_kernel() == (21, True)
    assert run_kernel() == (21, False)


def test_processors_do_not_share_files(run_kernel, monkeypatch):
    run_kernel()
    other = ("x86_64", "another processor", "")
    monkeypatch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda self: other)
    assert run_kernel() == (21, True)


def test_cache_falls_back_on_a_private_folder(run_kernel, tmp_path, monkeypatch):
    (tmp_path / "cache").write_text("A file, so that no folder can be made here, even by root.")
    monkeypatch.setattr(kernel_cache.tempfile, "tempdir", str(tmp_path))
    assert [run_kernel(), run_kernel()] == [(21, True), (21, False)]
    (tmp_path / f"lanolem-{os.getuid()}").chmod(0o777)
    assert run_kernel() == (21, True)


@pytest.mark.parametrize("mode", [0o775, 0o757, 0o1777])
def test_no_kernel_comes_from_where_others_can_write(run_kernel, tmp_path, monkeypatch, mode):
    monkeypatch.setattr(kernel_cache.tempfile, "tempdir", str(tmp_path))
    run_kernel()
    folder = tmp_path / "cache" / "lanolem"
    (file,) = folder.iterdir()
    file.chmod(mode)
    assert [run_kernel(), run_kernel()] == [(21, True), (21, False)]
    folder.chmod(mode)
    assert [run_kernel(), run_kernel()] == [(21, True), (21, False)]


def test_no_kernel_comes_from_another_users_folder(run_kernel, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache.tempfile, "tempdir", str(tmp_path))
    run_kernel()
    if os.getuid() == 0:
        os.chown(tmp_path / "cache" / "lanolem", 12345, -1)
    else:
        monkeypatch.setattr(os, "getuid", lambda: 12345)
    assert run_kernel() == (21, True)


def test_a_generous_umask_does_not_cost_the_cache(run_kernel, tmp_path):
    usual = os.umask(0)
    try:
        assert [run_kernel(), run_kernel()] == [(21, True), (21, False)]
    finally:
        os.umask(usual)
    assert len(list((tmp_path / "cache" / "lanolem").iterdir())) == 1


def test_compiling_is_announced_once_and_only_on_request(run_kernel, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_notice", {"always": False, "shown": False})
    run_kernel(factor=1)
    progress.announce_compiling()
    run_kernel(factor=1)
    assert capsys.readouterr().err == ""
    run_kernel(factor=2)
    run_kernel(factor=3)
    assert capsys.readouterr().err.count("Compiling") == 1
