import threading
import time
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Event, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.registry import registry
from pgmpy_ctbn import PenalizedMLEstimator, read_trajectories
from pgmpy_ctbn.example_models import m1
from pgmpy_ctbn.solvers.registry import SOLVERS

DATA = m1(60, seed=0).simulate(10, seed=0)


def coefficients(**parameters):
    return PenalizedMLEstimator(**parameters).fit(DATA).coef_


@pytest.mark.parametrize("solver", ["newton", "cvxpy"])
def test_two_processes_give_the_serial_result(solver):
    parallel = coefficients(solver=solver, n_jobs=2)
    pd.testing.assert_frame_equal(parallel, coefficients(solver=solver), check_exact=True)


def cohort_fit(**parameters):
    _, diagnoses, people = registry(3000, 12)
    data = read_trajectories(diagnoses, follow_up=people, covariates=["age"])
    return PenalizedMLEstimator(covariates=["age"], **{"solver": "newton"} | parameters).fit(data)


def test_two_processes_adjust_like_one():
    pd.testing.assert_frame_equal(cohort_fit(n_jobs=2).summary(), cohort_fit().summary())


def test_dask_gives_the_serial_result_adjusted_or_not_and_gets_the_log_once():
    def count_arrivals():
        from pgmpy_ctbn.data.event_log import EventLog

        def restore(self, state):
            EventLog.arrivals += 1
            self.__dict__.update(state)

        EventLog.arrivals, EventLog.__setstate__ = 0, restore

    def arrivals():
        from pgmpy_ctbn.data.event_log import EventLog

        return EventLog.arrivals

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client:
        client.run(count_arrivals)
        with joblib.parallel_config(backend="dask"):
            remote = coefficients(solver="newton", n_jobs=-1)
            assert max(client.run(arrivals).values()) == 1
            adjusted = cohort_fit(n_jobs=-1)
        assert list(client.run(arrivals).values()) == [2, 2]
    assert len(adjusted.adjustments_) >= 12 and len(adjusted.summary()) >= 5
    pd.testing.assert_frame_equal(adjusted.summary(), cohort_fit().summary())
    pd.testing.assert_frame_equal(remote, coefficients(solver="newton"), check_exact=True)


def test_a_backend_that_only_answers_at_the_end():
    data = m1(12, seed=0).simulate(20, seed=0)
    alone = PenalizedMLEstimator(solver="newton").fit(data)
    # Python 3.12 warns of forking a process with threads.
    with (
        joblib.parallel_config(backend="multiprocessing"),
        warnings.catch_warnings(action="ignore"),
    ):
        shared = PenalizedMLEstimator(solver="newton", n_jobs=2).fit(data)
    assert shared.adjacency_matrix_.equals(alone.adjacency_matrix_)


def test_threads_leave_no_global_state_behind():
    data, learner = m1(20, seed=0).simulate(10, seed=0), PenalizedMLEstimator(n_jobs=2)

    def state():
        return list(warnings.filters), threadpool_info(), np.geterr()

    with joblib.parallel_config(backend="threading"):
        learner.fit(data)  # which imports the solver
        with threadpool_limits(2):
            before = state()
            for _ in range(4):
                learner.fit(data)
            assert state() == before


@pytest.mark.filterwarnings("ignore")  # Dask's, of the lost worker
@pytest.mark.parametrize("lost", [0, 1])
def test_a_fit_outlives_either_dask_worker(lost):
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, processes=False, **local) as client:
        workers, gate, found = list(client.cluster.workers.values()), Event(), []
        busy = [client.submit(gate.wait, 60, workers=[x.address], pure=False) for x in workers]

        def fit():
            with joblib.parallel_config(backend="dask"):
                found.append(coefficients(solver="newton", n_jobs=-1))

        (thread := threading.Thread(target=fit, daemon=True)).start()
        while thread.is_alive() and sum(map(len, client.processing().values())) <= len(busy):
            time.sleep(0.01)  # until the fit's tasks wait behind ours
        client.sync(workers[lost].close, executor_wait=False)
        gate.set()
        thread.join(60)
    pd.testing.assert_frame_equal(found[0], coefficients(solver="newton"), check_exact=True)


def test_many_nodes_share_a_cone_programme(monkeypatch):
    def counting(blocks):
        sizes.append(len(blocks))
        return solve(blocks)

    sizes, solve = [], SOLVERS["cvxpy"]
    monkeypatch.setitem(SOLVERS, "cvxpy", counting)
    cohort_fit(solver="cvxpy")
    assert np.mean(sizes) > 3
