"""Flow through a pack of disks with FEniCSx: Taylor-Hood elements on a fitted mesh, on any number of ranks.

    python3 porous.py -dll_append PREFIX/lib/libplmm.so [-columns N] [-mesh_size H] [-reynolds RE] [PETSc options]

It solves for Stokes flow, and then takes Newton steps to the steady flow at a pore Reynolds number of about RE.
`-dump PREFIX` also writes the Stokes system and the first Newton system, for `plmm bench --matrix`.
"""

import sys

import petsc4py

petsc4py.init(sys.argv)  # before PETSc is imported, so that it gets the options
import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.io import gmshio
from mpi4py import MPI
from petsc4py import PETSc

# Each disk lies at a random place in a unit square of its own.
RADII = (0.25, 0.42)
MARGIN = 0.04
NEWTON_TOLERANCE = 1e-8
MOST_NEWTON_STEPS = 12


def disk_pack(columns: int, rows: int, size: float) -> mesh.Mesh:
    """The pore space, in triangles whose sides are about `size`."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    if MPI.COMM_WORLD.rank == 0:
        shapes, random, disks = gmsh.model.occ, np.random.default_rng(1), []
        for corner in np.ndindex(columns, rows):
            radius = random.uniform(*RADII)
            x, y = corner + random.uniform(radius + MARGIN, 1 - radius - MARGIN, 2)
            disks.append((2, shapes.addDisk(x, y, 0, radius, radius)))
        pores, _ = shapes.cut([(2, shapes.addRectangle(0, 0, 0, columns, rows))], disks)
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in pores])
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(2)
    domain, _, _ = gmshio.model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2)
    gmsh.finalize()
    return domain


def integral(form: ufl.Form) -> float:
    return float(MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(form))))


class Flow:
    """Steady flow of unit viscosity under a unit pressure gradient along x, with no slip on the disks and sides."""

    def __init__(self, domain: mesh.Mesh, length: float) -> None:
        cell = domain.ufl_cell()
        space = fem.FunctionSpace(domain, ufl.VectorElement("P", cell, 2) * ufl.FiniteElement("P", cell, 1))
        domain.topology.create_connectivity(1, 2)
        inlet = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
        outlet = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], length))
        walls = np.setdiff1d(mesh.exterior_facet_indices(domain.topology), np.union1d(inlet, outlet))
        velocities, _ = space.sub(0).collapse()
        held = fem.locate_dofs_topological((space.sub(0), velocities), 1, walls)
        self.conditions = [fem.dirichletbc(fem.Function(velocities), held, space.sub(0))]
        on_inlet = ufl.ds(1, domain=domain, subdomain_data=mesh.meshtags(domain, 1, np.sort(inlet), 1))

        self.state, self.density = fem.Function(space), fem.Constant(domain, 0.0)
        (u, p), (v, q) = ufl.split(self.state), ufl.TestFunctions(space)
        stokes = ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
        residual = (stokes + self.density * ufl.dot(ufl.grad(u) * u, v)) * ufl.dx - length * v[0] * on_inlet
        self.rhs, self.jacobian = fem.form(-residual), fem.form(ufl.derivative(residual, self.state))
        self.matrix = fem.petsc.create_matrix(self.jacobian)

        # This is all that PLMM needs. It finds the pressures and the pores in the matrix.
        self.ksp = PETSc.KSP().create(domain.comm)
        self.ksp.setOperators(self.matrix)
        self.ksp.setPCSide(PETSc.PC.Side.RIGHT)
        self.ksp.setGMRESRestart(100)
        self.ksp.setTolerances(rtol=1e-9, max_it=500)
        self.ksp.getPC().setType("plmm")
        self.ksp.setFromOptions()

    def imbalance(self) -> PETSc.Vec:
        rhs = fem.petsc.assemble_vector(self.rhs)
        rhs.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        fem.petsc.set_bc(rhs, self.conditions)
        return rhs

    def step(self, name: str, dump: str) -> None:
        """One Newton step, which solves Stokes flow exactly. With a `dump`, its system goes to that file."""
        self.matrix.zeroEntries()
        fem.petsc.assemble_matrix(self.matrix, self.jacobian, bcs=self.conditions)
        self.matrix.assemble()
        rhs, change = self.imbalance(), self.matrix.createVecRight()
        if dump:
            viewer = PETSc.Viewer().createBinary(dump, "w")
            self.matrix.view(viewer)
            rhs.view(viewer)
            viewer.destroy()
        self.ksp.solve(rhs, change)
        if self.ksp.getConvergedReason() < 0:
            sys.exit(f"{name}: the solve did not converge")
        self.state.vector.axpy(1, change)
        self.state.x.scatter_forward()
        PETSc.Sys.Print(f"{name}: {rhs.size} unknowns, iterations {self.ksp.getIterationNumber()}")


def main() -> None:
    options = PETSc.Options()
    columns, reynolds = options.getInt("columns", 12), options.getReal("reynolds", 10)
    rows, dump = max(columns // 2, 1), options.getString("dump", "")
    domain = disk_pack(columns, rows, options.getReal("mesh_size", 0.055))
    flow = Flow(domain, columns)
    discharge = ufl.split(flow.state)[0][0] * ufl.dx
    goal = NEWTON_TOLERANCE * flow.imbalance().norm()

    flow.step("Stokes", f"{dump}-stokes.bin" if dump else "")
    PETSc.Sys.Print(f"permeability {integral(discharge) / (columns * rows):.6e}")
    if reynolds == 0:
        return
    # The Reynolds number is that of the Stokes flow's mean velocity in the pores, and the disks' mean diameter.
    flow.density.value = reynolds * integral(1 * ufl.dx(domain=domain)) / (integral(discharge) * sum(RADII))
    for step in range(1, MOST_NEWTON_STEPS + 1):
        flow.step(f"Newton step {step}", f"{dump}-newton.bin" if dump and step == 1 else "")
        if flow.imbalance().norm() <= goal:
            PETSc.Sys.Print(f"apparent permeability {integral(discharge) / (columns * rows):.6e}")
            return
    sys.exit("Newton's method did not converge")


if __name__ == "__main__":
    main()
