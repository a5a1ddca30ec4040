import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, spsolve
from skfem.models.general import divergence
from skfem.models.poisson import vector_laplace

import plmm
from disk_pack import IS_PRESSURE, LOAD, ROWS, entries


def assemble(*arguments, **keywords):
    rows, columns, values = entries(*arguments, **keywords)
    return sparse.coo_array((values, (rows, columns)), shape=(ROWS, ROWS))


STOKES, OSEEN = assemble(), assemble(1.0)


def assert_solves(matrix, x, b=LOAD):
    exact = spsolve(sparse.csc_array(matrix), b)
    assert np.linalg.norm(x - exact) < 1e-6 * np.linalg.norm(exact)


def taylor_hood():
    """Flow in an L-shaped cavity that is open at one side, with its walls condensed away."""
    mesh = skfem.MeshTri.init_lshaped().refined(4)
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    coupling = divergence.assemble(velocity, velocity.with_element(skfem.ElementTriP1()))
    matrix = sparse.bmat([[vector_laplace.assemble(velocity), -coupling.T], [-coupling, None]], "csr")
    load = np.zeros(matrix.shape[0])
    load[: velocity.N] = skfem.LinearForm(lambda v, w: w.x[0] * v[1]).assemble(velocity)
    walls = velocity.get_dofs(mesh.facets_satisfying(lambda x: x[0] > -1, boundaries_only=True))
    return skfem.condense(matrix, load, D=walls, expand=False)


@pytest.mark.parametrize("system", [lambda: (STOKES, LOAD), lambda: (OSEEN, LOAD), taylor_hood])
@pytest.mark.parametrize("kind", ["auto", "pores", "multigrid"])
def test_scipys_gmres_converges_with_it(system, kind):
    (matrix, load), norms = system(), []
    preconditioner = plmm.Preconditioner(matrix, type=kind)
    assert isinstance(preconditioner, LinearOperator) and preconditioner.shape == matrix.shape
    x, info = gmres(
        matrix, load, M=preconditioner, rtol=1e-9, maxiter=10, callback=norms.append, callback_type="pr_norm"
    )
    assert info == 0 and len(norms) < 80
    assert_solves(matrix, x, load)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.lil_array, lambda a: a.astype(int)])
def test_any_format_is_solved(form):
    preconditioner = plmm.Preconditioner(form(OSEEN))
    assert_solves(OSEEN, preconditioner.solve(LOAD))
    assert preconditioner.residual <= 1e-9 and 0 < preconditioner.iterations < 30


def test_an_update_takes_new_values_and_a_guess_is_kept():
    preconditioner = plmm.Preconditioner(STOKES, type="pores", threads=2)
    guess = preconditioner.solve(LOAD)
    preconditioner.update(OSEEN, rebuild=True)
    x = preconditioner.solve(LOAD, guess)
    assert_solves(OSEEN, x)
    assert_solves(STOKES, guess)
    assert np.array_equal(preconditioner.solve(LOAD[:, None], x), x) and preconditioner.iterations == 0
    assert "factorisations: 2" in str(preconditioner)
    with ThreadPoolExecutor(1) as pool:
        both = pool.submit(lambda: preconditioner @ np.column_stack([LOAD, 2 * LOAD])).result()
    np.testing.assert_allclose(both[:, 1], 2 * (preconditioner @ LOAD))


@pytest.mark.parametrize("pressures", [IS_PRESSURE, np.flatnonzero(IS_PRESSURE).tolist()])
def test_the_host_may_name_its_pressures_and_pores(pressures):
    matrix, labels = assemble(penalty=1e-4), np.arange(ROWS) // 3 % 49 // 17
    preconditioner = plmm.Preconditioner(matrix, pressures=pressures, pore_labels=labels, type="aplmm_s", stokes=matrix)
    assert_solves(matrix, preconditioner.solve(LOAD))
    assert "primary grids: 3," in str(preconditioner)


def test_the_coarse_solution_is_near_the_exact_one():
    preconditioner = plmm.Preconditioner(STOKES)
    assert LOAD @ preconditioner.coarse_solve(LOAD) == pytest.approx(LOAD @ preconditioner.solve(LOAD), rel=0.1)


def test_gplmm_calls_back_and_its_owner_is_still_collected():
    class Host:
        def modified(self, calm):
            self.calm = calm
            return assemble(1.0, calm)

    host = Host()
    host.preconditioner = plmm.Preconditioner(OSEEN, type="gplmm", modified_jacobian=host.modified)
    assert_solves(OSEEN, host.preconditioner.solve(LOAD))
    assert len(host.calm) > 0 and not IS_PRESSURE[host.calm].any()
    host = weakref.ref(host)
    gc.collect()
    assert host() is None


def test_a_callbacks_exception_comes_through_and_the_preconditioner_recovers():
    actions = [lambda: OSEEN, lambda: 1 / 0, lambda: preconditioner @ LOAD, lambda: OSEEN]
    preconditioner = plmm.Preconditioner(OSEEN, type="gplmm", modified_jacobian=lambda _: actions.pop(0)())
    with pytest.raises(ZeroDivisionError):
        preconditioner.update(OSEEN, rebuild=True)
    with pytest.raises(RuntimeError, match="in use"):
        preconditioner.solve(LOAD)
    assert_solves(OSEEN, preconditioner.solve(LOAD))


@pytest.mark.parametrize(
    ("matrix", "keywords", "cause"),
    [
        (sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(50, 50)), {}, "saddle"),
        (np.eye(4), {}, "saddle"),
        (np.zeros((4, 4)), {}, "saddle"),
        (np.zeros((0, 0)), {}, "empty"),
        (np.ones((3, 4)), {}, "not square"),
        (STOKES * np.nan, {}, "NaN"),
        (STOKES * 1j, {}, "must be real"),
        ("matrix", {}, "sparse or dense"),
        (STOKES, {"type": "ilu"}, "unknown preconditioner type"),
        (STOKES, {"thread": 1}, "unknown option"),
        (STOKES, {"type": "gplmm"}, "modified_jacobian"),
        (STOKES, {"pressures": [ROWS]}, f"row {ROWS}"),
        (STOKES, {"pressures": [-1]}, "row -1"),
        (STOKES, {"pressures": [0.5]}, "integers"),
        (STOKES, {"pressures": [True, False]}, "2 booleans"),
        (STOKES, {"pore_labels": [0, 1]}, "has 2 rows"),
    ],
)
def test_a_bad_matrix_or_option_names_its_cause(matrix, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        plmm.Preconditioner(matrix, **keywords)


def test_a_failed_call_names_its_cause_and_loses_nothing():
    preconditioner = plmm.Preconditioner(STOKES)
    for call, error, cause in [
        (lambda: preconditioner.solve(LOAD, maxiter=1), plmm.ConvergenceError, "after 1 iterations"),
        (lambda: preconditioner.solve(LOAD[1:]), ValueError, "right-hand side"),
        (lambda: preconditioner.solve(LOAD, rtol=0), ValueError, "tolerance"),
        (lambda: preconditioner @ (LOAD * np.nan), ValueError, "NaN"),
        (lambda: preconditioner.update(np.ones((3, 3))), ValueError, "has 3 rows"),
        (lambda: plmm.Preconditioner(STOKES, memory_limit=1e3), MemoryError, "the limit"),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert_solves(STOKES, preconditioner.solve(LOAD))
