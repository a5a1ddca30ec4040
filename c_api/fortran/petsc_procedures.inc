  subroutine PCShellSetPLMM(pc, ierr)
    PC, intent(in) :: pc
    PetscErrorCode, intent(out) :: ierr
    ierr = c_make_shell(pc%v)
  end subroutine

  subroutine PCPLMMRegister(ierr)
    PetscErrorCode, intent(out) :: ierr
    ierr = c_register()
  end subroutine

  subroutine PCPLMMSetOption(pc, name, value, ierr)
    PC, intent(in) :: pc
    character(*), intent(in) :: name, value
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_pc_option(pc%v, trim(name)//c_null_char, trim(value)//c_null_char)
  end subroutine

  subroutine PCPLMMSetType(pc, name, ierr)
    PC, intent(in) :: pc
    character(*), intent(in) :: name
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "type", name, ierr)
  end subroutine

  subroutine PCPLMMSetThreads(pc, threads, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: threads
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "threads", digits_of(threads), ierr)
  end subroutine

  subroutine PCPLMMSetSmoothingStages(pc, stages, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: stages
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "smoothing_stages", digits_of(stages), ierr)
  end subroutine

  subroutine PCPLMMSetFreezeSmoothers(pc, freeze, ierr)
    PC, intent(in) :: pc
    PetscBool, intent(in) :: freeze
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "freeze_smoothers", merge("1", "0", freeze), ierr)
  end subroutine

  subroutine PCPLMMSetReuseFactors(pc, reuse, ierr)
    PC, intent(in) :: pc
    PetscBool, intent(in) :: reuse
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "reuse_factors", merge("1", "0", reuse), ierr)
  end subroutine

  subroutine PCPLMMSetDualWidth(pc, layers, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: layers
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "dual_width", digits_of(layers), ierr)
  end subroutine

  subroutine PCPLMMSetMaxGridCells(pc, cells, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: cells
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "max_grid_cells", digits_of(cells), ierr)
  end subroutine

  subroutine PCPLMMSetInertiaFreeDepth(pc, layers, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: layers
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "inertia_free_depth", digits_of(layers), ierr)
  end subroutine

  subroutine PCPLMMSetRedundantCoarseLimit(pc, unknowns, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: unknowns
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "redundant_coarse_limit", digits_of(unknowns), ierr)
  end subroutine

  subroutine PCPLMMSetCoarseOnly(pc, coarse_only, ierr)
    PC, intent(in) :: pc
    PetscBool, intent(in) :: coarse_only
    PetscErrorCode, intent(out) :: ierr
    call PCPLMMSetOption(pc, "coarse_only", merge("1", "0", coarse_only), ierr)
  end subroutine

  subroutine PCPLMMSetMemoryLimit(pc, bytes, ierr)
    PC, intent(in) :: pc
    real(c_double), intent(in) :: bytes
    PetscErrorCode, intent(out) :: ierr
    character(32) :: text
    write (text, '(es25.16e3)') bytes
    call PCPLMMSetOption(pc, "memory_limit", text, ierr)
  end subroutine

  subroutine PCPLMMSetPressures(pc, pressures, ierr)
    PC, intent(in) :: pc
    IS, intent(in) :: pressures
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_pressures(pc%v, pressures%v)
  end subroutine

  subroutine PCPLMMSetPoreLabels(pc, count, labels, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: count, labels(*)
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_pore_labels(pc%v, count, labels)
  end subroutine

  subroutine PCPLMMSetStokesMatrix(pc, stokes, ierr)
    PC, intent(in) :: pc
    Mat, intent(in) :: stokes
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_stokes_matrix(pc%v, stokes%v)
  end subroutine

  ! The callback is subroutine (pc, rows, jacobian, context, ierr). The context is any scalar that outlives the PC.
  subroutine PCPLMMSetModifiedJacobian(pc, callback, context, ierr)
    PC, intent(in) :: pc
    external :: callback
    type(*), target :: context
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_jacobian(pc%v, c_funloc(callback), c_loc(context))
  end subroutine

  ! The callback is subroutine (pc, rows, x, f, context, ierr).
  subroutine PCPLMMSetModifiedResidual(pc, callback, context, ierr)
    PC, intent(in) :: pc
    external :: callback
    type(*), target :: context
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_residual(pc%v, c_funloc(callback), c_loc(context))
  end subroutine

  subroutine PCPLMMRequestRebuild(pc, ierr)
    PC, intent(in) :: pc
    PetscErrorCode, intent(out) :: ierr
    ierr = c_request_rebuild(pc%v)
  end subroutine

  subroutine PCPLMMCoarseSolve(pc, rhs, x, ierr)
    PC, intent(in) :: pc
    Vec, intent(in) :: rhs, x
    PetscErrorCode, intent(out) :: ierr
    ierr = c_coarse_solve(pc%v, rhs%v, x%v)
  end subroutine

  character(20) function digits_of(number)
    PetscInt, intent(in) :: number
    write (digits_of, '(i0)') number
  end function
