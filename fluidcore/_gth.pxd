from fluidcore._arrays cimport number


cdef inline Py_ssize_t inversion_work(Py_ssize_t n) noexcept nogil:
    return n * n + 2 * n + 64


cdef int invert(number* matrix, Py_ssize_t ld, number* exits, Py_ssize_t n, number* work) except -1 nogil
cdef Py_ssize_t balance(double* matrix, Py_ssize_t n, double* vector) except -1 nogil
cdef Py_ssize_t chain_balance(const double* generator, Py_ssize_t n, double* vector, double* work) except -1 nogil
