import pandas as pd
import pytest

from benchmarks.cohorts import CONDITIONS, gompertz_cohort
from pgmpy_ctbn import PenalizedMLEstimator


@pytest.fixture(scope="package")
def patients():
    return gompertz_cohort(1000)


@pytest.fixture(scope="package")
def learner(patients):
    return PenalizedMLEstimator(covariates=["age"]).fit(patients)


@pytest.fixture
def healthy():
    return pd.DataFrame({"age": [45, 70], **dict.fromkeys(CONDITIONS, 0)}, index=[45, 70])
