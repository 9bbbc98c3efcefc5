cdef bint avx2() noexcept nogil
