"""No integer is wrapped, with x64 off. Most tests read the data and compile no solver."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO

import jaxipm
from jaxipm import SparseMatrix, losses

BIG = 5_000_000_000
FORMS = {
    "Python": lambda *entries: list(entries),
    "int64": lambda *entries: np.array(entries, np.int64),
    "uint64": lambda *entries: np.array(entries, np.uint64),
    "NumPy scalars": lambda *entries: [*map(np.int64, entries)],
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@pytest.fixture(autouse=True)
def _x64_off():
    with jax.enable_x64(False):
        yield


def read(**problem):
    """The data as the solver gets them."""
    return jaxipm.stack([problem]).arguments


def assert_rounded(found, expected):
    np.testing.assert_allclose(np.ravel(found), np.ravel(expected), rtol=1e-7)


@each_form
def test_each_argument(form):
    v = form(BIG, 1)
    data = read(
        c=v,
        A_ub=[v],
        b_ub=form(BIG),
        A_eq=SparseMatrix(v, [0, 0], [0, 1], (1, 2)),
        b_eq=form(BIG),
        bounds=(0, v),
        P=SparseMatrix(form(BIG), [1], [1], (2, 2)),
    )
    expected = dict.fromkeys(["c", "A_ub", "A_eq"], (BIG, 1)) | {"b_ub": BIG, "b_eq": BIG}
    for name, right in (expected | {"bounds": [0, BIG, 0, 1], "P": [0, 0, 0, BIG]}).items():
        assert_rounded(data[name], right)


@each_form
def test_a_sparse_matrix_as_an_argument_of_jit(form):
    assert_rounded(jax.jit(lambda A: A.values)(SparseMatrix.from_diagonal(form(BIG, 1))), [BIG, 1])


@pytest.mark.parametrize("big", [BIG, np.int64(BIG), np.uint64(2**63), 10**19, 300])
@pytest.mark.parametrize("traced", [1.0, 1, np.int8(1)], ids=["float", "int", "int8"])
def test_a_list_of_a_tracer_and_an_integer(traced, big):
    data = jax.jit(lambda t: read(c=[t, big], bounds=[(t, big)] * 2))(traced)
    sides = jax.jit(lambda t: read(c=[1, 1], bounds=(0, [t, big])))(traced)
    for found in (data["c"], data["bounds"][0, 0], sides["bounds"][..., 1]):
        assert_rounded(found, [1, float(big)])


@pytest.mark.parametrize(
    "entries",
    [np.int8([100, 100]), np.uint8([200, 200]), np.int32([2**30, 2**30]), np.array([True, True])],
    ids=lambda entries: entries.dtype.name,
)
def test_repeated_entries_add_up_beyond_their_dtype(entries):
    total, zeros = 2.0 * entries[0], np.zeros(2, int)
    coo = scipy.sparse.coo_array((entries, (zeros, zeros)), (1, 1))
    bcoo = BCOO((entries, np.zeros((2, 2), int)), shape=(1, 1))
    csr = scipy.sparse.csr_array((entries, zeros, [0, 2]), (1, 1))
    declared = SparseMatrix(entries, zeros, zeros, (1, 1))

    def matrices(A):
        data = read(c=[1], A_ub=A, b_ub=[1], P=A)
        return data["A_ub"], data["P"]

    for A in (coo, csr, bcoo, declared):
        assert_rounded(matrices(A), [total] * 2)
    for A in (bcoo, declared):
        assert_rounded(jax.jit(matrices)(A), [total] * 2)
    assert_rounded(read(c=scipy.sparse.coo_array((entries, (zeros,)), (1,)))["c"], total)
    assert coo.data.tolist() == csr.data.tolist() == entries.tolist()


# The cheaper of two items.
CHOOSE = jaxipm.Layer(A_eq=[[1, 1]], b_eq=[1])


@each_form
def test_the_arguments_of_a_loss(form):
    found = [
        losses.regret(CHOOSE, form(1, 2), form(BIG, 0)),
        losses.spo_plus(CHOOSE, form(1, 1), form(1, 1), form(BIG, 0)),
        losses.perturbed_fenchel_young(
            CHOOSE, form(BIG, 0), form(1, 0), jax.random.key(0), samples=1
        ),
        CHOOSE([np.nan, 0], fill_value=form(BIG, 0))[0],
    ]
    np.testing.assert_allclose(found, BIG, rtol=1e-4)


def test_a_loss_computes_in_floats():
    # 2ĉ − c is (−90, 190), beyond int8, and so is ĉᵀx̄.
    predicted, costs = jnp.int8([5, 100]), jnp.int8([100, 10])
    assert losses.spo_plus(CHOOSE, predicted, costs) == pytest.approx(280, rel=1e-4)
    key, decisions = jax.random.key(0), jnp.int8([0, 2])
    found = losses.perturbed_fenchel_young(CHOOSE, predicted, decisions, key, samples=1, sigma=0)
    assert found == pytest.approx(195, rel=1e-4)


def test_the_data_of_a_model(tmp_path):
    path = tmp_path / "model.lp"
    path.write_text("Maximize\n x\nSubject To\n r: x >= 1\nEnd\n")
    model = jaxipm.read(path)
    unsigned = {"c": np.uint8([2]), "A": model.A.astype(np.uint8), "row_lower": np.uint8([1])}
    changed = dataclasses.replace(model, **unsigned, lower=jnp.zeros(1), upper=np.array([BIG]))
    result = changed.solve()
    np.testing.assert_allclose([result.fun, *result.slack], [2 * BIG, np.inf], rtol=1e-4)
