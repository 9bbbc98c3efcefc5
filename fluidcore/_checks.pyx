"""One-pass checks of arrays, each far cheaper on a small model than the NumPy calls that it stands for."""

from libc.math cimport INFINITY, fabs

from fluidcore._arrays cimport address, require

import numpy as np


def complete_generator(double[:, ::1] matrix, double tolerance):
    """Recompute the diagonal in place, or return False, with nothing changed, if this is no generator."""
    cdef Py_ssize_t n = matrix.shape[0], i, j
    cdef bint has_diagonal = False, valid = True
    cdef double leaving
    require(matrix.shape[1] == n)
    storage = np.empty(n)
    cdef double* sums = <double*>address(storage)
    for i in range(n):
        has_diagonal |= matrix[i, i] != 0
    for i in range(n):
        leaving = 0
        for j in range(n):
            if j != i:
                valid &= matrix[i, j] >= 0
                leaving += matrix[i, j]
        sums[i] = leaving
        valid &= leaving < INFINITY and fabs(matrix[i, i]) < INFINITY
        if has_diagonal:
            valid &= fabs(leaving + matrix[i, i]) <= tolerance * (leaving + fabs(matrix[i, i]))
    if valid:
        for i in range(n):
            matrix[i, i] = 0.0 - sums[i]
    return valid


def extent(const double[::1] values):
    """The least and the greatest value, both NaN if any is, and whether the values are in rising order."""
    cdef double least = INFINITY, greatest = -INFINITY, value
    cdef bint rising = True
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        value = values[i]
        if value != value:
            return value, value, False
        rising &= value >= greatest
        least, greatest = min(least, value), max(greatest, value)
    return least, greatest, rising


def weighted_sums(const double[::1] weights, const double[::1] values):
    """Of the values, and of their absolute values."""
    cdef double signed_sum = 0, absolute_sum = 0
    cdef Py_ssize_t i
    require(weights.shape[0] == values.shape[0])
    for i in range(values.shape[0]):
        signed_sum += weights[i] * values[i]
        absolute_sum += weights[i] * fabs(values[i])
    return signed_sum, absolute_sum


def reachable(const double[:, ::1] jumps, const double[::1] start):
    """The sorted nodes that nonzero jumps lead to from the nonzero entries of `start`."""
    cdef Py_ssize_t n = start.shape[0], found = 0, done = 0, j
    require(jumps.shape[0] == n and jumps.shape[1] == n)
    mask, storage = np.zeros(n, np.uint8), np.empty(n, np.intp)
    cdef unsigned char* seen = <unsigned char*>address(mask)
    cdef Py_ssize_t* queue = <Py_ssize_t*>address(storage)
    for j in range(n):
        if start[j] != 0:
            seen[j], queue[found] = 1, j
            found += 1
    while done < found < n:
        for j in range(n):
            if not seen[j] and jumps[queue[done], j] != 0:
                seen[j], queue[found] = 1, j
                found += 1
        done += 1
    return mask.nonzero()[0]
