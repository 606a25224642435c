! Solves for the heat in a plate by red-black relaxation.
program heat
  implicit none
  integer, parameter :: n = 300, sweeps = 6000
  real(8) :: t(0:n + 1, 0:n + 1), change, next
  integer :: sweep, colour, i, j

  t = 0
  t(0, :) = 100
  do sweep = 1, sweeps
    change = 0
    !$omp parallel private(colour, i, next) reduction(max:change)
    do colour = 0, 1
      !$omp do
      do j = 1, n
        do i = 1 + mod(j + colour, 2), n, 2
          next = (t(i - 1, j) + t(i + 1, j) + t(i, j - 1) + t(i, j + 1)) / 4
          change = max(change, abs(next - t(i, j)))
          t(i, j) = next
        end do
      end do
    end do
    !$omp end parallel
  end do
  print '(2es25.17)', sum(t), change
end program heat
