from fluidcore._arrays cimport number


cdef int multiply(
    Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const number* a, Py_ssize_t lda,
    const number* b, Py_ssize_t ldb, number* c, Py_ssize_t ldc, bint add,
) except -1 nogil
