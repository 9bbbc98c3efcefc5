cdef struct Tail:
    Py_ssize_t n, up, down
    double* psi  # up by down
    double* durations  # up
    double* jumps  # up by up
    double* exits  # up by n


cdef int solve_tail(const double* generator, const double* rates, Tail* tail, bint given) except -1 nogil
