  ! The PETSc interface. A PETSc object's one component, v, is the pointer that C uses.

  public :: PCShellSetPLMM, PCPLMMRegister, PCPLMMSetOption, PCPLMMSetType, PCPLMMSetThreads
  public :: PCPLMMSetSmoothingStages, PCPLMMSetFreezeSmoothers, PCPLMMSetReuseFactors, PCPLMMSetDualWidth
  public :: PCPLMMSetMaxGridCells, PCPLMMSetInertiaFreeDepth, PCPLMMSetRedundantCoarseLimit, PCPLMMSetCoarseOnly
  public :: PCPLMMSetMemoryLimit, PCPLMMSetPressures, PCPLMMSetPoreLabels, PCPLMMSetStokesMatrix
  public :: PCPLMMSetModifiedJacobian, PCPLMMSetModifiedResidual, PCPLMMRequestRebuild, PCPLMMCoarseSolve

#ifdef PETSC_USE_64BIT_INDICES
  integer, parameter :: c_petsc_int = c_int64_t
#else
  integer, parameter :: c_petsc_int = c_int32_t
#endif

  abstract interface
    integer(c_int) function on_pc(pc) bind(C)
      import
      integer(c_intptr_t), value :: pc
    end function

    integer(c_int) function on_object(pc, object) bind(C)
      import
      integer(c_intptr_t), value :: pc, object
    end function

    integer(c_int) function on_callback(pc, callback, context) bind(C)
      import
      integer(c_intptr_t), value :: pc
      type(c_funptr), value :: callback
      type(c_ptr), value :: context
    end function
  end interface

  procedure(on_pc), bind(C, name="PCShellSetPLMM") :: c_make_shell
  procedure(on_pc), bind(C, name="PCPLMMRequestRebuild") :: c_request_rebuild
  procedure(on_object), bind(C, name="PCPLMMSetPressures") :: c_set_pressures
  procedure(on_object), bind(C, name="PCPLMMSetStokesMatrix") :: c_set_stokes_matrix
  procedure(on_callback), bind(C, name="PCPLMMSetModifiedJacobianFortran") :: c_set_jacobian
  procedure(on_callback), bind(C, name="PCPLMMSetModifiedResidualFortran") :: c_set_residual

  interface
    integer(c_int) function c_register() bind(C, name="PCPLMMRegister")
      import
    end function

    integer(c_int) function c_set_pc_option(pc, name, value) bind(C, name="PCPLMMSetOption")
      import
      integer(c_intptr_t), value :: pc
      character(kind=c_char), intent(in) :: name(*), value(*)
    end function

    integer(c_int) function c_set_pore_labels(pc, count, labels) bind(C, name="PCPLMMSetPoreLabels")
      import
      integer(c_intptr_t), value :: pc
      integer(c_petsc_int), value :: count
      integer(c_petsc_int), intent(in) :: labels(*)
    end function

    integer(c_int) function c_coarse_solve(pc, rhs, x) bind(C, name="PCPLMMCoarseSolve")
      import
      integer(c_intptr_t), value :: pc, rhs, x
    end function
  end interface
