"""The switch between the AVX2 and the portable build of the inner loops."""

cdef extern from "_vectorize.h":
    bint fluid_has_avx2()

cdef bint enabled = fluid_has_avx2()


cdef bint avx2() noexcept nogil:
    return enabled


def use_avx2(bint wanted):
    """Choose the path, and return whether AVX2 is now in use: it stays off where the processor lacks it."""
    global enabled
    enabled = wanted and fluid_has_avx2()
    return enabled
