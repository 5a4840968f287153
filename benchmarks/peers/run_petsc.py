"""`mumps` solves A x = b with one factorisation. `obstacle` solves the LCP of M and q by `vinewtonrsls` with hypre."""

import sys
from time import perf_counter

import numpy as np
from petsc4py import PETSc

problem, task = np.load(sys.argv[1]), sys.argv[3]
n = problem["vector"].size
A = PETSc.Mat().createAIJ((n, n), csr=(problem["indptr"], problem["indices"], problem["data"]))
x, vector = A.createVecRight(), PETSc.Vec().createWithArray(problem["vector"])
x.set(0.0)

started = perf_counter()
if task == "mumps":
    solver = PETSc.KSP().create()
    solver.setOperators(A)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    solver.solve(vector, x)
else:
    lower, upper = x.copy(), x.copy()
    upper.set(PETSc.INFINITY)
    solver = PETSc.SNES().create()
    solver.setType("vinewtonrsls")
    solver.setFunction(lambda _, x, F: A.multAdd(x, vector, F), x.copy())
    solver.setJacobian(lambda *_: None, A)
    solver.setVariableBounds(lower, upper)
    solver.setTolerances(rtol=0, atol=float(sys.argv[4]), stol=0, max_it=500)
    solver.getKSP().setType("cg")
    solver.getKSP().getPC().setType("hypre")
    solver.solve(None, x)
np.savez(sys.argv[2], seconds=perf_counter() - started, x=x.getArray())
