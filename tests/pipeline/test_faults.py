import os
import random
import shlex
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from mpd.dataset.store import Store
from tests.running import COMMAND, assert_same_dataset, environment, mpd_here
from tests.subjects import write_panel
from tests.synthetic import picture_folder

# The most files that each stage is left to make before the kill.
STAGES = {"generate": 40, "annotate": 16, "score": 3, "benchmark": 6, "report": 1}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The arguments of a small build without `-o`, and the dataset of its undisturbed run."""
    folder = tmp_path_factory.mktemp("job")
    arguments = [
        "build",
        picture_folder(folder / "photos", 5),
        "--corruptions",
        "white_noise,jpeg_compression",
    ]
    arguments += ["--levels", "all", "--panel", write_panel(folder / "p.yaml"), "--metrics", "psnr,ssim"]
    assert mpd_here(*arguments, "-o", folder / "undisturbed", "--workers", 1).exit_code == 0
    return list(map(str, arguments)), folder / "undisturbed"


def start(command):
    """The process, and a function that lists whatever it started and left alive."""
    mark = uuid.uuid4().hex
    process = subprocess.Popen(
        list(map(str, command)),
        env=environment(MPD_TEST_MARK=mark),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )

    def alive():
        found = []
        for other in psutil.process_iter():
            with suppress(psutil.Error):
                found += [other] if other.environ().get("MPD_TEST_MARK") == mark else []
        return found

    return process, alive


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def finished_work(dataset):
    """Each stored answer, and each recorded pair with the time at which its image was written."""
    if not (dataset / "dataset.json").exists():
        return set()
    store = Store(dataset)
    images = {(path, store.file(path).stat().st_mtime_ns) for path in store.pairs()["distorted_path"]}
    files = [(file.parent.name, file.stem) for file in dataset.glob("answers/*/*.parquet")]
    return images | {(*file, *answer) for file in files for answer in store.answers.read(*file).items()}


@pytest.mark.parametrize("seed", range(4))
def test_a_build_killed_in_every_stage_resumes_to_the_same_tables(tmp_path, job, seed):
    """Four seeds and five stages make twenty kills. Half of the runs have worker processes."""
    (arguments, undisturbed), dataset, rng = job, tmp_path / "dataset", random.Random(seed)
    arguments = [*arguments, "-o", dataset, "--workers", 1 + seed % 2]
    killer, kept = [sys.executable, Path(__file__).with_name("killed_build.py"), dataset], set()
    for stage, files in STAGES.items():
        process, alive = start([*killer, stage, rng.randint(1, files), rng.uniform(0, 0.01), *arguments])
        assert process.wait() == -signal.SIGKILL, process.stderr.read()
        assert eventually(lambda alive=alive: not alive())
        process.stderr.close()
        assert kept <= finished_work(dataset)
        kept = finished_work(dataset)
    assert mpd_here(*arguments).exit_code == 0
    assert kept <= finished_work(dataset)
    assert_same_dataset(undisturbed, dataset)


def test_ctrl_c_ends_with_130_and_one_message(tmp_path, job):
    (arguments, undisturbed), dataset = job, tmp_path / "dataset"
    slow = write_panel(tmp_path / "p.yaml", pause=0.1)
    process, alive = start([*COMMAND, *arguments, "-o", dataset, "--workers", 2, "--panel", slow])
    assert eventually(lambda: len(list(dataset.glob("answers/*/*.parquet"))) > 5)
    assert len(alive()) >= 3
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    _, messages = process.communicate()
    assert process.returncode == 130 and messages.splitlines()[-1].startswith("Interrupted.")
    assert "Traceback" not in messages and eventually(lambda: not alive())
    assert mpd_here(*arguments, "-o", dataset, "--workers", 1).exit_code == 0
    assert_same_dataset(undisturbed, dataset)


@pytest.mark.parametrize(("share", "workers"), [(0.3, 2), (0.7, 1), (0.95, 1)])
def test_a_full_disk_gives_one_message_and_the_build_resumes_with_more_room(tmp_path, job, share, workers):
    (arguments, undisturbed), disk = job, tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["sh", "-c", f"unshare -m mount -t tmpfs tmpfs {disk}"], capture_output=True
    ).returncode:
        pytest.skip("a small disk needs the right to mount one")
    needed = sum(-(-file.stat().st_size // 4096) for file in undisturbed.rglob("*") if file.is_file())
    build = shlex.join([*COMMAND, *arguments, "-o", str(disk / "dataset"), "--workers", str(workers)])
    script = (
        f"mount -t tmpfs -o nr_blocks={int(share * needed)} tmpfs {disk}; {build}; code=$?; "
        f"cp -a {disk}/dataset {tmp_path}; exit $code"
    )
    full = subprocess.run(
        ["unshare", "-m", "sh", "-c", script], env=environment(), capture_output=True, text=True
    )
    assert full.returncode == 2 and "Traceback" not in full.stderr
    assert full.stderr.splitlines()[-1].startswith(f"Error: There is no room to write {disk}")
    assert mpd_here(*arguments, "-o", tmp_path / "dataset", "--workers", 1).exit_code == 0
    assert_same_dataset(undisturbed, tmp_path / "dataset")
