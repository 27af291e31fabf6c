import io
import sys
import time
from types import SimpleNamespace

import pytest
from sampler_targets import Regression, wait_for

from squall import progress
from squall.inference.sampling import sample
from squall.progress import Progress, computation, say, tracked


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, sleep=time.sleep)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(progress, "time", clock)
    return clock


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_time_left_follows_the_recent_pace_and_a_new_count(clock):
    with Progress(False) as work:
        for done, clock.now in enumerate([0, 50, *range(51, 131)]):  # the first step compiles
            work.show("Sampling", done, 101)
        assert work.seconds_left == pytest.approx(20)
        assert str(work) == "Sampling: 80%, about 20 s left"
        work.show("Sampling", 10, 101)
        assert work.seconds_left is None
        clock.now += 4
        work.show("Sampling", 12, 101, "again", at_most=True)
        assert str(work) == "Sampling: again; at most 3 min left"


def test_the_start_up_of_a_resumed_run_is_not_taken_for_its_pace(clock):
    with Progress(False) as work:
        work.show("Sampling", 500, 611)
        clock.now = 9
        work.show("Sampling", 501, 611)
        assert work.seconds_left is None
        clock.now = 10
        work.show("Sampling", 511, 611)
        assert work.seconds_left == pytest.approx(10)


def test_a_step_that_reports_nothing_is_not_silent_in_a_log(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())

    @computation("Reading")
    def read():
        progress._LINE.refresh()
        assert log.getvalue() == ""
        clock.now += 12
        wait_for(log.getvalue)

    with Progress(True):
        read()
    assert log.getvalue() == "Reading: 12 s so far\n"


def test_inner_work_is_shown_only_while_the_outer_has_no_time_left(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    with Progress(True) as outer:
        for done in range(2):
            outer.show("Trials", done, 2)
            for step in tracked("Smoothing", range(3)):
                with progress._LINE.lock:
                    clock.now += 10 * (step == 1)
                    progress._LINE.refresh()
                    clock.now += 1
    assert log.getvalue().splitlines()[:2] == ["Trials: starting", "Smoothing: 33%, about 2 s left"]
    assert set(log.getvalue().splitlines()[2:]) == {"Trials: 50%, about 13 s left"}


def test_a_terminal_gets_one_line_which_notes_do_not_garble(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with Progress(True) as work, progress._LINE.lock:
        work.show("Hessian")
        say("note: mind this")
        work.show("Draws")
    blank = " " * len("Hessian: starting")
    assert terminal.getvalue() == f"\rHessian: starting\r{blank}\rnote: mind this\n\rDraws: starting\r{blank[2:]}\r"


@pytest.mark.parametrize(
    ("stream", "asked", "shown"), [(Terminal, None, 1), (Terminal, False, 0), (io.StringIO, None, 0)]
)
def test_unasked_progress_is_for_a_terminal_alone(stream, asked, shown, clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", written := stream())
    with Progress(asked):
        for _ in tracked("Smoothing", range(2)):
            progress._LINE.refresh()
            clock.now += 60
    assert ("Smoothing" in written.getvalue()) == shown


def test_each_phase_of_a_search_for_the_mode_tells_its_time_left(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0)
    sample(Regression(), "mode", starts=2, draws=20, workers=1, progress=True)
    timed = {line.partition(":")[0] for line in capsys.readouterr().err.splitlines() if line.endswith(" left")}
    assert timed == {"Climbing to the mode", "Hessian", "Final draws"}
