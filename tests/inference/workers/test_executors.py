import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from sampler_targets import Elsewhere, Regression, wait_for

from squall.errors import OptionError, RunError, SquallWarning
from squall.inference.sampling import sample
from squall.inference.storage.files import locked
from squall.inference.workers.executors import Executor, keep_workers, open_executor, ready_workers

# It has no __main__ guard. Each process notes its number and then works for ever.
SCRIPT = """
import os, sys, time, pathlib
from squall.inference.workers.executors import open_executor

def work(folder, batch):
    (folder / f"{os.getpid()}.pid").touch()
    time.sleep(1000)

folder = pathlib.Path(sys.argv[1])
import filelock
try:
    with filelock.FileLock(folder / ".lock"), open_executor(folder, workers=2) as executor:
        executor.map(work, range(2))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize("count", [0, 1, 7, 1000])
def test_batches_cover_every_item_once(count):
    assert [item for part in Executor(None).split(count) for item in range(count)[part]] == list(range(count))


def test_a_dead_worker_is_replaced_and_the_draws_are_the_same(tmp_path):
    with pytest.warns(SquallWarning, match="worker process died"):
        shared = sample(Elsewhere(tmp_path), particles=100, workers=2)
    alone = sample(Regression(), particles=100, workers=1)
    assert shared.draws.equals(alone.draws)
    assert shared.log_evidence == alone.log_evidence


def test_kept_workers_take_a_new_payload_and_a_relay_survives_a_death(tmp_path):
    parent = os.getpid()

    def run_leg(factor, job):
        """This process waits until the other has begun a leg under this payload. The other dies in its first."""
        (total, _), leg = job
        if os.getpid() == parent:
            wait_for((tmp_path / str(factor)).exists)
        elif factor == 2 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch(), (tmp_path / "2").touch()
            os._exit(1)
        else:
            (tmp_path / str(factor)).touch()
        return ((factor * total + leg, os.getpid()),)

    with keep_workers():
        with pytest.warns(SquallWarning, match="worker process died"), open_executor(2, workers=2) as executor:
            legs = list(executor.relay(run_leg, [(0, 0), (1, 0), (2, 0)], [1, 2, 3]))
            assert ready_workers() == 1
        assert [[total for ((total, _),) in leg] for leg in legs] == [[1, 3, 5], [4, 8, 12], [11, 19, 27]]
        assert ready_workers() == 2
        with open_executor(10, workers=2) as executor:
            (leg,) = executor.relay(run_leg, [(1, 0), (2, 0)], [5])
        assert [total for ((total, _),) in leg] == [15, 25]
        (other,) = {process for ((_, process),) in leg} - {parent}
    assert ready_workers() == 1
    wait_for(lambda: not running(other))


def test_a_worker_that_has_lost_the_payload_gets_it_again(tmp_path):
    """So it is with a process that the pool has replaced, which it is not to do for the memory of a big model."""
    parent = os.getpid()

    def forgetful(payload, number):
        from loky import process_executor

        from squall.inference.workers import team

        if os.getpid() == parent:
            wait_for(lambda: len(list(tmp_path.iterdir())) >= 2)
        else:
            assert process_executor._MEMORY_LEAK_CHECK_DELAY > 1e9
            team._held.clear()
            (tmp_path / str(number)).touch()
        return payload + number

    assert hasattr(pytest.importorskip("loky.process_executor"), "_MEMORY_LEAK_CHECK_DELAY")
    with open_executor(10, workers=2) as executor:
        assert executor.map(forgetful, range(3)) == [10, 11, 12]


def test_a_cluster_that_loses_a_worker_gives_the_same_draws(tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    target = Elsewhere(tmp_path)
    with distributed.LocalCluster(silence_logs=50, **settings) as cluster:
        by_address = sample(target, particles=40, moves=1, scheduler=cluster.scheduler_address)
        with distributed.Client(cluster, set_as_default=False) as client:
            by_client = sample(Regression(), "metropolis", draws=40, burn_in=5, starts=1, scheduler=client)
            assert client.status == "running"
    assert (tmp_path / "killed").exists()
    assert by_address.draws.equals(sample(Regression(), particles=40, moves=1, workers=1).draws)
    assert by_client.draws.equals(sample(Regression(), "metropolis", draws=40, burn_in=5, starts=1, workers=1).draws)


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="looks for processes in /proc")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_no_worker_and_no_lock_outlives_the_parent(ending, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    parent = subprocess.Popen(
        [sys.executable, tmp_path / "script.py", tmp_path],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        with pytest.raises(RunError, match="another process"), locked(tmp_path):
            pass
        (os.killpg if ending == "SIGINT" else os.kill)(parent.pid, getattr(signal, ending))
        # Standard error closes only when every process that shares it has gone.
        assert b"Traceback" not in parent.communicate(timeout=120)[1]
    finally:
        parent.kill()
    for path in tmp_path.glob("*.pid"):
        wait_for(lambda path=path: not running(path.stem), seconds=30)
    with locked(tmp_path):
        assert parent.returncode == (130 if ending == "SIGINT" else -signal.SIGKILL)


def running(number):
    try:
        return Path(f"/proc/{number}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def test_what_cannot_be_used_is_refused():
    with pytest.raises(OptionError, match="number of workers is 0"), open_executor(None, workers=0):
        pass
    with pytest.raises(OptionError, match="cannot be sent"), open_executor(threading.Lock(), workers=2):
        pass
