cdef int first_return(
    const double* jumps, const double* times, Py_ssize_t c, Py_ssize_t up, double* psi, double* durations
) except -1 nogil
