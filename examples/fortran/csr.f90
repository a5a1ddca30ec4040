! Solves disk_pack.f90 with no PETSc, from 1-based compressed rows.
! Usage: csr [TYPE], where TYPE is auto, aplmm_ns, gplmm, ...
module assembly
  use, intrinsic :: iso_c_binding
  use disk_pack
  implicit none
  integer(c_int32_t) :: starts(rows + 1), columns(10*rows)
  real(c_double) :: rhs(rows)

contains

  ! The wind blows everywhere but in the calm rows. This is also gPLMM's callback.
  integer(c_int) function assemble(count, calm, values, context) bind(C)
    integer(c_int32_t), value :: count
    integer(c_int32_t), intent(in) :: calm(count)
    real(c_double), intent(inout) :: values(*)
    type(c_ptr), value :: context
    real(c_double), pointer :: wind
    real(c_double) :: winds(rows)
    type(equation) :: e
    integer :: row

    call c_f_pointer(context, wind)
    winds = wind
    winds(calm) = 0
    starts(1) = 1
    do row = 1, rows
      e = equation_of(row, winds(row))
      starts(row + 1) = starts(row) + e%count
      columns(starts(row):starts(row + 1) - 1) = e%columns(:e%count)
      values(starts(row):starts(row + 1) - 1) = e%values(:e%count)
      rhs(row) = e%rhs
    end do
    assemble = 0
  end function
end module

program csr
  use assembly
  use plmm
  implicit none
  real(c_double), target :: wind = 1
  real(c_double), save :: values(10*rows), x(rows) = 0
  integer(c_int32_t) :: iterations, no_rows(0)
  character(32) :: name = "auto"
  character(:), allocatable :: view
  type(c_ptr) :: handle

  if (command_argument_count() > 0) call get_command_argument(1, name)
  if (assemble(0, no_rows, values, c_loc(wind)) /= 0) error stop "assembly failed"

  call check(plmm_create(rows, starts, columns, values, 1, handle))
  call check(plmm_set_option(handle, "type", name))
  call check(plmm_set_modified_jacobian(handle, assemble, c_loc(wind)))
  call check(plmm_solve(handle, rhs, x, 1d-10, 200, iterations))
  call check(plmm_view(handle, view))
  call check(plmm_destroy(handle))
  print "(a, 'flow rate ', g0.9, ', iterations ', i0)", view, dot_product(rhs, x), iterations

contains

  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status /= PLMM_OK) error stop plmm_last_error()
  end subroutine
end program
