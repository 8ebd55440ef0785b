"""Writing to files, links and pipes."""

import os
import stat
import threading
from importlib.util import find_spec

import pytest
from reference import graph_of

import fw_tensor as fw

WRITERS = {
    "out.npy": lambda graph, path: fw.shortest_paths(graph, out=path),
    "out.npz": lambda graph, path: fw.shortest_paths(graph).save(path),
    "out.csv": lambda graph, path: fw.shortest_paths(graph).to_csv(path),
    "graph.npz": lambda graph, path: graph.save(path),
}
if find_spec("h5py"):
    WRITERS["out.omx"] = lambda graph, path: fw.shortest_paths(graph).to_omx(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_keeps_its_mode_and_its_link(name, tmp_path):
    (target := tmp_path / name).touch(0o600)
    (link := tmp_path / f"link-{name}").symlink_to(target)
    WRITERS[name](graph_of("0>1:2"), link)
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o600
    assert fw.shortest_paths(target).distance(0, 1) == 2


@pytest.mark.parametrize("name", WRITERS)
def test_a_pipe_is_written_to_and_not_replaced(name, tmp_path):
    os.mkfifo(pipe := tmp_path / name)
    copy = tmp_path / f"copy-{name}"
    reader = threading.Thread(target=lambda: copy.write_bytes(pipe.read_bytes()), daemon=True)
    reader.start()
    WRITERS[name](graph_of("0>1:2"), pipe)
    reader.join(30)
    assert pipe.is_fifo() and fw.shortest_paths(copy).distance(0, 1) == 2
