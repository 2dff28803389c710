"""What stands in for a library's routine because it is quicker, against that routine."""

import numpy as np
from scipy import stats

from surveymend.engine.numerics.student import student_tail


def test_students_tail():
    df, size = (
        np.array([2.1, 4, 30, 200]),
        np.r_[0, np.geomspace(1e-6, 1e4, 500), np.inf][:, None] * np.ones(4),
    )
    np.testing.assert_allclose(student_tail(df, size), stats.t.sf(size, df), rtol=1e-7, atol=1e-300)
