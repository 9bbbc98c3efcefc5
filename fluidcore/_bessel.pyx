"""Series in the modified Bessel functions I_k(z), for points side by side in vector lanes.

The ratios I_k / I_(k-1) come from their backward recurrence, the series is nested in the same pass,
and exp(z) = I_0 + 2 (I_1 + I_2 + ...) gives the scale. No term is negative, and none overflows.
"""

from libc.math cimport INFINITY, log, sqrt

from fluidcore._arrays cimport address, data1, require, spend
from fluidcore._cpu cimport avx2

import numpy as np

cdef enum:
    LANES = 16

cdef double LARGE = 1e100

cdef struct Lanes:
    const double* growth
    Py_ssize_t listed, first, terms
    double[LANES] z
    double[LANES] value
    double[LANES] rescalings

cdef extern from "_vectorize.h" nogil:
    """
    FLUID_VECTORIZED(fluid_sum_lanes)
    """
    void fluid_sum_lanes_run(int avx2, void* job)


cdef void sum_lanes "fluid_sum_lanes"(void* job) noexcept nogil:
    cdef Lanes* lanes = <Lanes*>job
    cdef double[LANES] z, ratio, series, norm, unit, rescalings
    cdef Py_ssize_t k, i
    cdef double growth, present, order
    for i in range(LANES):
        z[i], ratio[i], series[i], norm[i], unit[i], rescalings[i] = lanes.z[i], 0, 0, 0, 1, 0
    for k in range(lanes.terms, 1, -1):
        order = k
        growth = lanes.growth[min(k - 2, lanes.listed - 1)] * order / (order - 1)
        present = k >= lanes.first
        for i in range(LANES):
            ratio[i] = z[i] / (2 * order + z[i] * ratio[i])
            series[i] = ratio[i] * growth * (present * unit[i] + series[i])
            norm[i] = ratio[i] * (1 + norm[i])
        if k % 8 == 0:
            for i in range(LANES):
                if series[i] > LARGE:
                    series[i], unit[i] = series[i] / LARGE, unit[i] / LARGE
                    rescalings[i] += 1
    present = lanes.first <= 1
    for i in range(LANES):
        ratio[i] = 1 / (2 + z[i] * ratio[i])
        lanes.value[i] = ratio[i] * (present * unit[i] + series[i]) / (1 + 2 * z[i] * ratio[i] * (1 + norm[i]))
        lanes.rescalings[i] = rescalings[i]


def log_bessel_series(const double[::1] growth, Py_ssize_t first, const double[::1] z):
    """log of the sum over k >= `first` of k c_k I_k(z) exp(-z) / z.

    c_1 = 1, and c_(k+1) / c_k is `growth[k - 1]`; the last growth, the least, repeats for ever.
    """
    cdef Py_ssize_t points = z.shape[0], start = 0, i
    require(growth.shape[0] > 0 and 0 <= first < 1e9)
    cdef double early = 1, late = max(growth[growth.shape[0] - 1], 1), widest, peak, spent = 0
    for i in range(growth.shape[0]):
        require(0 <= growth[i] < INFINITY)
        early = max(early, growth[i])
    for i in range(points):
        require(0 <= z[i] and z[i] * (late - 1 / late) < 1e9 and z[i] < 1e14)
    result = np.empty(points)
    cdef double* values = <double*>address(result)
    cdef Lanes lanes
    lanes.growth, lanes.listed, lanes.first = data1(growth), growth.shape[0], first
    with nogil:
        while start < points:
            widest = 0
            for i in range(LANES):
                lanes.z[i] = z[min(start + i, points - 1)]
                widest = max(widest, lanes.z[i])
            # q^k I_k(z) peaks at k = z (q - 1/q) / 2, with a variance of at most z + k.
            peak = max(widest * (late - 1 / late) / 2, min(widest * early / 2, lanes.listed), first)
            lanes.terms = <Py_ssize_t>(peak + 9 * sqrt(widest + peak)) + 8
            fluid_sum_lanes_run(avx2(), &lanes)
            for i in range(min(LANES, points - start)):
                values[start + i] = log(lanes.value[i]) + lanes.rescalings[i] * log(LARGE)
            spend(&spent, 2.0 * LANES * lanes.terms)
            start += LANES
    return result
