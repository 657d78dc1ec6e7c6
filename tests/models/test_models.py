import numpy as np
import pytest

import cascadence as cs


def test_scalars_and_vectors_fill_out_to_matrices():
    model = cs.LinearModel(np.eye(2), [1, 2], [3, 4], Q=[1, 2], R=5)
    assert [getattr(model, name).tolist() for name in "BCDQR"] == [
        [[1], [2]],
        [[3, 4]],
        [[0]],
        [[1, 0], [0, 2]],
        [[5]],
    ]


def test_a_model_is_immutable():
    model = cs.FractionalModel(-0.5, 1, 2, order=0.5)
    with pytest.raises(AttributeError, match="with_"):
        model.order = 1
    with pytest.raises(ValueError, match="read-only"):
        model.A[0, 0] = 1
    assert (model.with_(order=0.7).order, model.order) == (0.7, 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 2]]}, "A must be square"),
        ({"A": [[1, 2], [3]]}, "rows of equal length"),
        ({"A": 1j}, "real numbers"),
        ({"A": np.nan}, "NaN"),
        ({"B": [1, 2, 3]}, "B is 3 values but needs 2 rows"),
        ({"D": 1}, "D is 1 value but must be 2x0"),
        ({"Q": [[1, 0.5], [0, 1]]}, r"symmetric.*\[0, 1\] is 0.5"),
        ({"Q": [[1, 2], [2, 1]]}, "eigenvalue -1"),
        ({"Q": [[0, 1], [1, 0]]}, "eigenvalue -1"),
        ({"Q": [[1e-20, 2e-20], [2e-20, 1e-20]]}, "eigenvalue -1e-20"),
        ({"R": [1, -1e-30]}, "variance -1e-30"),
        ({"q": 1}, "Did you mean 'Q'"),
    ],
)
def test_a_bad_model_is_refused(arguments, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.LinearModel(**{"A": np.eye(2)} | arguments)


def test_one_bad_block_among_many_is_found():
    Q = np.kron(np.eye(150), [[2.0, 1], [1, 1]])
    assert cs.LinearModel(np.eye(300), Q=Q).Q[299, 298] == 1
    Q[298, 299] = Q[299, 298] = 3
    with pytest.raises(cs.ModelError, match=r"eigenvalue -1\.54"):
        cs.LinearModel(np.eye(300), Q=Q)


def test_a_computed_singular_covariance_is_accepted():
    root = np.random.default_rng(0).normal(size=(20, 2)) * np.logspace(-8, 3, 20)[:, None]
    assert np.linalg.matrix_rank(cs.LinearModel(np.eye(20), Q=root @ root.T).Q) == 2


def test_a_row_without_commas_is_not_read_as_a_difference():
    with pytest.raises(cs.DiagramError, match="without commas"):
        cs.Constant(["1 -2"])
    assert cs.Constant(["1 - 2"]).value == -1


def test_a_reduction_stands_for_its_model():
    small = cs.reduce(cs.LinearModel(np.diag([0.5, 0.1]), [1, 0.1], [1, 1]), 1)
    assert cs.Plant(small).model == small.model
