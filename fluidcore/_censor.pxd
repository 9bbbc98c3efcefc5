from fluidcore._arrays cimport number


cdef (Py_ssize_t, Py_ssize_t) order_by_sign(const double* rates, Py_ssize_t n, Py_ssize_t* order) noexcept nogil
cdef int censor_one(
    const number* generator, const number* killing, const double* rates, Py_ssize_t n,
    const Py_ssize_t* order, Py_ssize_t moving, number* jumps, number* losses, number* spread,
) except -1 nogil
