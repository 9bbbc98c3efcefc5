"""A projected operator as a short sum of exponentials: finding its modes, and summing them."""

from libc.math cimport cos, exp, hypot, isfinite, sin
from libc.string cimport memcpy

from _blas_int cimport blas_int  # written by meson.build
from scipy.linalg.cython_lapack cimport dtrevc, dtrtrs

from fluidcore._arrays cimport address, require, spend
from fluidcore._schur cimport Hessenberg, triangularize

import numpy as np

cdef double VANISHED = -700  # the exponential of less is about to underflow


def ritz_modes(const double[:, ::1] hessenberg, const double[::1] readings):
    """The values and weights with readings f(H) e_1 = Re sum(weights f(values)); none if LAPACK finds none.

    Row k of `hessenberg` is column k of H, whose order is the number of readings. Of a conjugate pair, one is given.
    """
    require(0 < readings.shape[0] <= min(hessenberg.shape[0], hessenberg.shape[1]))
    cdef blas_int n = readings.shape[0], height = n + 3, one = 1, found, info = 0
    cdef Py_ssize_t count = 0, i, j
    results = np.empty(n, complex), np.empty(n, complex)
    storage = np.zeros((2 * n + 7) * height)
    cdef double complex* values = <double complex*>address(results[0])
    cdef double complex* weights = <double complex*>address(results[1])
    cdef double* columns = <double*>address(storage)  # each starts with its reading and its entry of e_1
    cdef double* vectors = columns + (n + 1) * height  # triangular: a pair has its two parts in two columns
    cdef double* real = vectors + n * n
    cdef double* imaginary = real + n
    cdef double* shares = imaginary + n
    cdef double* read = shares + n  # at first LAPACK's work space
    with nogil:
        columns[1] = 1
        for j in range(n):
            columns[j * height] = readings[j]
            memcpy(columns + j * height + 2, &hessenberg[j, 0], min(j + 2, n) * sizeof(double))
        info = not triangularize(Hessenberg(columns + 2, n, 2), real, imaginary)
        if info == 0:
            dtrevc("R", "A", NULL, &n, columns + 2, &height, read, &one, vectors, &n, &n, &found, read, &info)
            for j in range(n):
                shares[j] = columns[j * height + 1]
                read[j] = 0
                for i in range(j + 1):
                    read[j] += columns[i * height] * vectors[j * n + i]
            dtrtrs("U", "N", "N", &n, &one, vectors, &n, shares, &n, &info)
        for i in range(n):
            info |= not isfinite(shares[i])
        for i in range(n if info == 0 else 0):
            if imaginary[i] >= 0:
                values[count] = real[i] + 1j * imaginary[i]
                weights[count] = read[i] * shares[i]
                if imaginary[i] > 0:
                    weights[count] = (read[i] + 1j * read[i + 1]) * (shares[i] - 1j * shares[i + 1])
                count += 1
    return results[0][:count], results[1][:count]


def sum_modes(const double complex[::1] rates, const double complex[::1] weights, const double[::1] times):
    """By time, the real part of sum(weights exp(rates t)), and the sum of the moduli of its terms."""
    cdef Py_ssize_t points = times.shape[0], p, k
    require(rates.shape[0] == weights.shape[0])
    results = np.zeros(points), np.zeros(points)
    cdef double* sums = <double*>address(results[0])
    cdef double* moduli = <double*>address(results[1])
    cdef double complex rate, weight
    cdef double modulus, size, angle, spent = 0
    with nogil:
        for k in range(rates.shape[0]):
            rate = rates[k]
            weight = weights[k]
            modulus = hypot(weight.real, weight.imag)
            for p in range(points):
                if rate.real * times[p] < VANISHED:
                    continue
                size = exp(rate.real * times[p])
                angle = rate.imag * times[p]
                sums[p] += size * (weight.real * cos(angle) - weight.imag * sin(angle) if angle else weight.real)
                moduli[p] += size * modulus
            spend(&spent, 50.0 * points)
    return results
