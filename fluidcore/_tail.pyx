"""The stationary level in a band with no top, as a phase-type law.

A flux beta into the rising channels gives the density beta exp(K x) B by state. With m the mean
durations of excursions, K m = -B 1, so T = diag(m)^-1 K diag(m) is a subgenerator whose exit rates
are known without subtraction. No stationary probability enters, so none can underflow.
"""

from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from fluidcore._arrays cimport address, data1, data2, require, scale, total
from fluidcore._blas cimport multiply
from fluidcore._censor cimport censor_one, order_by_sign
from fluidcore._doubling cimport first_return
from fluidcore._gth cimport balance

import numpy as np


cdef int solve_tail(const double* generator, const double* rates, Tail* tail, bint given) except -1 nogil:
    """Fill `tail`, whose Psi and durations may be `given`. Returns the doublings, or 0 on failure."""
    cdef Py_ssize_t n = tail.n, up = tail.up, down = tail.down, c = up + down, i, j
    cdef double* nothing = <double*>calloc(3 * n + c * c + c * n + 1, sizeof(double))
    if nothing == NULL:
        raise MemoryError
    cdef Py_ssize_t* order = <Py_ssize_t*>(nothing + n)
    cdef double* times = nothing + 2 * n
    cdef double* jumps = times + n
    cdef double* spread = jumps + c * c
    cdef int doublings = 1
    try:
        order_by_sign(rates, n, order)
        censor_one(generator, nothing, rates, n, order, c, jumps, times, spread)
        for i in range(c):
            times[i] = total(spread + i * n, n)
        if not given:
            doublings = first_return(jumps, times, c, up, tail.psi, tail.durations)
        if doublings == 0:
            return 0
        memcpy(tail.exits, spread, up * n * sizeof(double))
        for i in range(up):
            memcpy(tail.jumps + i * up, jumps + i * c, up * sizeof(double))
        multiply(up, up, down, tail.psi, down, jumps + up * c, c, tail.jumps, up, True)
        for i in range(up):
            for j in range(down):
                tail.exits[i * n + order[up + j]] = tail.psi[i * down + j] * spread[(up + j) * n + order[up + j]]
        if c < n:
            for i in range(down):
                spread[(up + i) * n + order[up + i]] = 0
            multiply(up, n, down, tail.psi, down, spread + up * n, n, tail.exits, n, True)
        for i in range(up):
            scale(tail.exits + i * n, n, 1 / tail.durations[i])
            for j in range(up):
                tail.jumps[i * up + j] *= tail.durations[j] / tail.durations[i]
            tail.jumps[i * up + i] = 0
    finally:
        free(nothing)
    return doublings


def phase_type_tail(
    const double[:, ::1] generator, const double[::1] rates,
    const double[:, ::1] psi=None, const double[::1] durations=None,
):
    """Psi, the durations, T off its diagonal, the exit rates by state, and the doublings (0: no answer).

    Psi and the durations are found by doubling unless both are given.
    """
    cdef Tail tail
    cdef Py_ssize_t i, n = rates.shape[0]
    cdef int doublings = 1
    require(generator.shape[0] == n and generator.shape[1] == n and (psi is None) == (durations is None))
    tail.n, tail.up, tail.down = n, 0, 0
    for i in range(n):
        tail.up += rates[i] > 0
        tail.down += rates[i] < 0
    cdef Py_ssize_t up = tail.up, down = tail.down
    results = np.empty((up, down)), np.empty(up), np.empty((up, up)), np.empty((up, n))
    tail.psi, tail.durations = <double*>address(results[0]), <double*>address(results[1])
    tail.jumps, tail.exits = <double*>address(results[2]), <double*>address(results[3])
    cdef bint given = psi is not None
    if given:
        require(psi.shape[0] == up and psi.shape[1] == down and durations.shape[0] == up)
        memcpy(tail.psi, data2(psi), up * down * sizeof(double))
        memcpy(tail.durations, data1(durations), up * sizeof(double))
    if up:
        with nogil:
            doublings = solve_tail(data2(generator), data1(rates), &tail, given)
    return *results, doublings


def solve_floor(
    const double[:, ::1] generator, const double[::1] rates, const double[:, ::1] psi, const double[::1] durations
):
    """The atom by state, the tail's initial vector, and the number of closed classes at the empty buffer."""
    cdef Py_ssize_t n = rates.shape[0], i, j, closed
    ordering = np.empty(n, np.intp)
    cdef Py_ssize_t* order = <Py_ssize_t*>address(ordering)
    cdef Py_ssize_t up, moving
    up, moving = order_by_sign(data1(rates), n, order)
    cdef Py_ssize_t down = moving - up, rest = n - up
    require(generator.shape[0] == n and generator.shape[1] == n)
    require(psi.shape[0] == up and psi.shape[1] == down and durations.shape[0] == up)
    storage, results = np.zeros(rest * (n + 2)), (np.zeros(n), np.empty(up))
    cdef double* chain = <double*>address(storage)
    cdef double* leaving = chain + rest * (rest + 1)
    cdef double* resting = leaving + rest * up
    cdef double* atom = <double*>address(results[0])
    cdef double* start = <double*>address(results[1])
    cdef double mass
    with nogil:
        for i in range(rest):
            for j in range(up):
                leaving[i * up + j] = generator[order[up + i], order[j]]
            for j in range(rest):
                chain[i * (rest + 1) + j] = generator[order[up + i], order[up + j]]
        multiply(rest, down, up, leaving, up, data2(psi), down, chain, rest + 1, True)
        closed = balance(chain, rest, resting)
        multiply(1, up, rest, resting, rest, leaving, up, start, up, False)
        for j in range(up):
            start[j] *= durations[j]
        mass = 1 + total(start, up)
        scale(start, up, 1 / mass)
        for i in range(rest):
            atom[order[up + i]] = resting[i] / mass
    return *results, closed
