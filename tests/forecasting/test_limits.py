"""Work that is too large is refused before it starts, and other work can be interrupted."""

import signal
import threading

import pytest

from benchmarks import misfits, trials
from pgmpy_ctbn import PenalizedMLEstimator
from pgmpy_ctbn._threads import interruptibly, stop_flag


@pytest.fixture(scope="module", params=["exact", "visits", "instants"])
def fitted(request):
    data, options = misfits.recurrent(0, bursty=True, n_nodes=3, n_subjects=40)[1], {}
    if request.param == "visits":
        data = trials.seen_at_visits(misfits.recurrent(0, n_nodes=3, n_subjects=40)[1], 0.5)
        options["observations"] = "panel"
    if request.param == "instants":
        data = trials.seen_as_instants(data, "X1")
    learner = PenalizedMLEstimator(solver="newton", **options).fit(data)
    return learner.forecaster_, data.groupby("trajectory").head(1)


@pytest.mark.filterwarnings("ignore:The forecast reaches far outside")
@pytest.mark.parametrize(
    "call",
    [
        lambda forecaster, rows: forecaster.simulate(rows, 1, n_paths=10**13),
        lambda forecaster, rows: forecaster.simulate(rows, 1e5, n_paths=10**4),
        lambda forecaster, rows: forecaster.simulate(rows.head(1), 1e12),
        lambda forecaster, rows: forecaster.forecast(rows, range(10**6)),
    ],
)
def test_too_much_is_refused(fitted, call):
    with pytest.raises(ValueError, match="too many|limit"):
        call(*fitted)


@pytest.mark.filterwarnings("ignore:The forecast reaches far outside")
def test_ctrl_c_leaves_the_forecaster_sound(fitted):
    forecaster, rows = fitted
    expected = forecaster.simulate(rows, 1000, seed=0)  # which compiles the loop
    threads = set(threading.enumerate())
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        forecaster.simulate(rows, 1e5, n_paths=10, seed=0)
    for thread in set(threading.enumerate()) - threads:
        thread.join()
    assert forecaster.simulate(rows, 1000, seed=0).equals(expected)


def test_ctrl_c_is_heard_while_a_loop_runs_and_tells_it_to_stop():
    def loop():
        flags.append(stop_flag())
        signal.raise_signal(signal.SIGINT)
        is_released.wait(30)
        flags.clear()

    flags, is_released = [], threading.Event()
    with pytest.raises(KeyboardInterrupt):
        interruptibly(loop)
    assert flags[0].all() and not stop_flag().any()
    is_released.set()
