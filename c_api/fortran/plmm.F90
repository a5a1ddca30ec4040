! PLMM for Fortran. The calls are those of plmm.h and plmm_petsc.h, which document them.
!
! The plmm_* functions return a status. The PCPLMM* subroutines end in PETSc's ierr, and are left out if
! PLMM_WITHOUT_PETSC is defined.
#ifndef PLMM_WITHOUT_PETSC
#include <petsc/finclude/petscksp.h>
#endif
module plmm
  use, intrinsic :: iso_c_binding
#ifndef PLMM_WITHOUT_PETSC
  use petscksp, only: tPC, tIS, tMat, tVec
#endif
  implicit none
  private

  public :: PLMM_OK, PLMM_BAD_INPUT, PLMM_NUMERICAL, PLMM_NOT_CONVERGED, PLMM_OUT_OF_MEMORY, PLMM_CALLBACK_FAILED
  public :: PLMM_INTERNAL, plmm_modified_jacobian
  public :: plmm_create, plmm_destroy, plmm_set_option, plmm_set_pressures, plmm_set_pore_labels
  public :: plmm_set_stokes_values, plmm_set_modified_jacobian, plmm_update_values, plmm_request_rebuild
  public :: plmm_set_up, plmm_apply, plmm_coarse_solve, plmm_solve, plmm_view, plmm_last_error

  enum, bind(C)
    enumerator :: PLMM_OK = 0, PLMM_BAD_INPUT, PLMM_NUMERICAL, PLMM_NOT_CONVERGED, PLMM_OUT_OF_MEMORY
    enumerator :: PLMM_CALLBACK_FAILED, PLMM_INTERNAL
  end enum

  abstract interface
    integer(c_int) function plmm_modified_jacobian(count, rows, values, context) bind(C)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), intent(in) :: rows(count)
      real(c_double), intent(inout) :: values(*)
      type(c_ptr), value :: context
    end function

    integer(c_int) function on_handle(handle) bind(C)
      import
      type(c_ptr), value :: handle
    end function

    integer(c_int) function on_values(handle, values) bind(C)
      import
      type(c_ptr), value :: handle
      real(c_double), intent(in) :: values(*)
    end function

    integer(c_int) function on_vectors(handle, rhs, x) bind(C)
      import
      type(c_ptr), value :: handle
      real(c_double), intent(in) :: rhs(*)
      real(c_double), intent(inout) :: x(*)
    end function
  end interface

  procedure(on_handle), bind(C, name="plmm_destroy") :: plmm_destroy
  procedure(on_handle), bind(C, name="plmm_request_rebuild") :: plmm_request_rebuild
  procedure(on_handle), bind(C, name="plmm_set_up") :: plmm_set_up
  procedure(on_values), bind(C, name="plmm_set_stokes_values") :: plmm_set_stokes_values
  procedure(on_values), bind(C, name="plmm_update_values") :: plmm_update_values
  procedure(on_vectors), bind(C, name="plmm_apply") :: plmm_apply
  procedure(on_vectors), bind(C, name="plmm_coarse_solve") :: plmm_coarse_solve

  interface
    integer(c_int) function plmm_create(rows, row_starts, columns, values, base, handle) bind(C)
      import
      integer(c_int32_t), value :: rows, base
      integer(c_int32_t), intent(in) :: row_starts(*), columns(*)
      real(c_double), intent(in) :: values(*)
      type(c_ptr), intent(inout) :: handle
    end function

    integer(c_int) function plmm_set_pressures(handle, count, rows) bind(C)
      import
      type(c_ptr), value :: handle
      integer(c_int32_t), value :: count
      integer(c_int32_t), intent(in) :: rows(*)
    end function

    integer(c_int) function plmm_set_pore_labels(handle, labels) bind(C)
      import
      type(c_ptr), value :: handle
      integer(c_int32_t), intent(in) :: labels(*)
    end function

    integer(c_int) function plmm_set_modified_jacobian(handle, callback, context) bind(C)
      import
      type(c_ptr), value :: handle, context
      procedure(plmm_modified_jacobian) :: callback
    end function

    integer(c_int) function plmm_solve(handle, rhs, x, tolerance, max_iterations, iterations) bind(C)
      import
      type(c_ptr), value :: handle
      real(c_double), intent(in) :: rhs(*)
      real(c_double), intent(inout) :: x(*)
      real(c_double), value :: tolerance
      integer(c_int32_t), value :: max_iterations
      integer(c_int32_t), intent(inout) :: iterations
    end function

    integer(c_int) function c_set_option(handle, name, value) bind(C, name="plmm_set_option")
      import
      type(c_ptr), value :: handle
      character(kind=c_char), intent(in) :: name(*), value(*)
    end function

    integer(c_int) function c_view(handle, lines) bind(C, name="plmm_view")
      import
      type(c_ptr), value :: handle
      type(c_ptr), intent(inout) :: lines
    end function

    type(c_ptr) function c_last_error() bind(C, name="plmm_last_error")
      import
    end function

    integer(c_size_t) function strlen(text) bind(C)
      import
      type(c_ptr), value :: text
    end function
  end interface

#ifndef PLMM_WITHOUT_PETSC
#include "petsc_declarations.inc"
#endif

contains

  integer(c_int) function plmm_set_option(handle, name, value)
    type(c_ptr), intent(in) :: handle
    character(*), intent(in) :: name, value
    plmm_set_option = c_set_option(handle, trim(name)//c_null_char, trim(value)//c_null_char)
  end function

  integer(c_int) function plmm_view(handle, lines)
    type(c_ptr), intent(in) :: handle
    character(:), allocatable, intent(inout) :: lines
    type(c_ptr) :: text
    text = c_null_ptr
    plmm_view = c_view(handle, text)
    if (plmm_view == PLMM_OK) call copy_text(text, lines)
  end function

  function plmm_last_error() result(message)
    character(:), allocatable :: message
    call copy_text(c_last_error(), message)
  end function

  subroutine copy_text(text, copy)
    type(c_ptr), intent(in) :: text
    character(:), allocatable, intent(out) :: copy
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(text, letters, [strlen(text)])
    allocate (character(size(letters)) :: copy)
    if (size(letters) > 0) copy = transfer(letters, copy)
  end subroutine

#ifndef PLMM_WITHOUT_PETSC
#include "petsc_procedures.inc"
#endif
end module
