! Oseen flow through a pack of disks, on a staggered grid, for the two Fortran examples.
! Each cell has u on its left face, v on its lower face and p. One more column holds the outlet's faces.
module disk_pack
  use, intrinsic :: iso_c_binding, only: c_double
  implicit none
  private
  public :: rows, equation, equation_of

  integer, parameter :: u = 0, v = 1, p = 2, nx = 64, ny = 32, rows = 3*(nx + 1)*ny

  ! Columns count from 1, and may repeat.
  type equation
    integer :: count = 0, columns(10) = 0
    real(c_double) :: values(10) = 0, rhs = 0
  end type

contains

  ! The equation in a row, from 1, when a uniform wind blows along x.
  type(equation) function equation_of(row, wind) result(e)
    integer, intent(in) :: row
    real(c_double), intent(in) :: wind
    integer, parameter :: di(4) = [-1, 1, 0, 0], dj(4) = [0, 0, -1, 1], axis(4) = [u, u, v, v]
    integer :: i, j, c, k
    real(c_double) :: weight

    c = mod(row - 1, 3)
    i = mod((row - 1)/3, nx + 1)
    j = (row - 1)/3/(nx + 1)
    if (.not. is_unknown(i, j, c)) then
      e%count = 1
      e%columns(1) = row
      e%values(1) = 1
    else if (c == p) then
      do k = 1, 4
        call add(e, i + max(di(k), 0), j + max(dj(k), 0), axis(k), -1d0*(di(k) + dj(k)))
      end do
    else
      do k = 1, 4
        if (.not. is_inside(i + di(k), c)) cycle
        weight = merge(1 + wind, 1d0, k == 1)
        ! A wall beside the face is half a cell away.
        call add(e, i, j, c, weight + merge(1, 0, axis(k) /= c .and. .not. is_unknown(i + di(k), j + dj(k), c)))
        call add(e, i + di(k), j + dj(k), c, -weight)
      end do
      call add(e, i, j, p, 1d0)
      call add(e, i - merge(1, 0, c == u), j - merge(1, 0, c == v), p, -1d0)
      if (c == u .and. i == 0) e%rhs = 1
    end if
  end function

  subroutine add(e, i, j, c, value)
    type(equation), intent(inout) :: e
    integer, intent(in) :: i, j, c
    real(c_double), intent(in) :: value
    if (.not. is_unknown(i, j, c)) return
    e%count = e%count + 1
    e%columns(e%count) = 3*(j*(nx + 1) + i) + c + 1
    e%values(e%count) = value
  end subroutine

  pure logical function is_open(i, j)
    integer, intent(in) :: i, j
    is_open = (mod(i, 16) - 7.5)**2 + (mod(j + 8*mod(i/16, 2), 16) - 7.5)**2 > 25
    is_open = j >= 0 .and. j < ny .and. (i < 0 .or. i >= nx .or. is_open)
  end function

  pure logical function is_inside(i, c)
    integer, intent(in) :: i, c
    is_inside = i >= 0 .and. i < nx + merge(1, 0, c == u)
  end function

  pure logical function is_unknown(i, j, c)
    integer, intent(in) :: i, j, c
    is_unknown = is_inside(i, c) .and. is_open(i, j) .and. is_open(i - merge(1, 0, c == u), j - merge(1, 0, c == v))
  end function
end module
