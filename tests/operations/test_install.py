"""Installs from outside the checkout. The builds are unoptimised, and reuse the dependencies in target/."""

import json
import os
import tarfile

import pytest
from conftest import ROOT, fetch, run
from websockets.sync.client import connect

TARGET = ROOT / "target"


def from_git(folder):
    """The working tree as a repository of its own, so that this tests what is about to be committed."""
    repository = folder / "hypergate.git"
    git = ["git", "-c", "user.name=test", "-c", "user.email=", f"--git-dir={repository}", f"--work-tree={ROOT}"]
    run("git", "init", "--bare", repository)
    run(*git, "add", "--all", cwd=ROOT)
    run(*git, "commit", "--message=Test", cwd=ROOT)
    return ["--git", repository.as_uri(), "hypergate"]


def from_package(folder):
    """Each crate from its own package, as a registry would serve them."""
    run("cargo", "package", "--workspace", "--locked", "--no-verify", "--allow-dirty", "--target-dir", folder, cwd=ROOT)
    arguments = []
    for crate in folder.glob("package/*.crate"):
        with tarfile.open(crate) as archive:
            assert [name for name in archive.getnames() if "node_modules" in name] == []
        run("tar", "-xf", crate, cwd=folder)
        name, path = crate.stem.rpartition("-")[0], folder / crate.stem
        arguments += ["--path", path] if name == "hypergate" else ["--config", f'patch.crates-io.{name}.path="{path}"']
    return arguments


@pytest.mark.parametrize("source", [from_git, from_package])
def test_an_install_runs_the_demo(source, start, tmp_path):
    install = ["cargo", "install", "--locked", "--debug", "--root", tmp_path, *source(tmp_path)]
    run(*install, cwd=tmp_path, env=os.environ | {"CARGO_TARGET_DIR": str(TARGET)})
    demo = start(tmp_path / "bin/hypergate", "demo", "--listen", "127.0.0.1:0", cwd=tmp_path)
    address = demo.comes_to_print(r"http://(\S+)/#key=demo")[1]
    demo.comes_to_print("the books are current")
    assert "<title>hypergate</title>" in fetch(address, "/")[1]
    with connect(f"ws://{address}/ws?key=demo", proxy=None) as socket:
        socket.send(json.dumps({"method": "subscribe", "subscription": {"type": "l2Book", "coin": "BTC"}}))
        _acknowledgement, book = socket.recv(30), json.loads(socket.recv(30))
    assert [len(side) for side in book["data"]["levels"]] == [20, 20]
    assert demo.stop() == 0
