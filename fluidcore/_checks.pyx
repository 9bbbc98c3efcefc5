"""One-pass checks of arrays, each far cheaper on a small model than the NumPy calls that it stands for."""

from libc.math cimport INFINITY, fabs

from fluidcore._arrays cimport address, require

import numpy as np

cdef object ndarray = np.ndarray, DOUBLE = np.dtype(np.float64)


cdef tuple shape_if_doubles(object value):
    return value.shape if type(value) is ndarray and value.dtype is DOUBLE else ()


def as_generator(object value, double tolerance):
    """A frozen copy with its diagonal recomputed, or None unless this is a valid generator in doubles."""
    cdef tuple shape = shape_if_doubles(value)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        return None
    result = value.copy()
    cdef double* matrix = <double*>address(result)
    cdef Py_ssize_t n = shape[0], i, j
    cdef bint has_diagonal = False, valid = True
    cdef double leaving, diagonal
    for i in range(n):
        has_diagonal |= matrix[i * n + i] != 0
    for i in range(n):
        diagonal, matrix[i * n + i], leaving = matrix[i * n + i], 0, 0
        for j in range(i * n, i * n + n):
            valid &= matrix[j] >= 0
            leaving += matrix[j]
        valid &= leaving + fabs(diagonal) < INFINITY
        valid &= not has_diagonal or fabs(leaving + diagonal) <= tolerance * (leaving + fabs(diagonal))
        matrix[i * n + i] = 0.0 - leaving
    result.setflags(False)
    return result if valid else None


def as_vector(object value, Py_ssize_t n, double least):
    """A frozen copy, or None unless these are n finite doubles of at least `least`."""
    cdef tuple shape = shape_if_doubles(value)
    if len(shape) != 1 or shape[0] != n:
        return None
    result = value.copy()
    cdef double* vector = <double*>address(result)
    cdef Py_ssize_t i
    for i in range(n):
        if not (vector[i] >= least and fabs(vector[i]) < INFINITY):
            return None
    result.setflags(False)
    return result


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
