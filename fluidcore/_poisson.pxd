cdef (Py_ssize_t, Py_ssize_t) window(double mean, double log_odds) noexcept nogil
cdef void fill_weights(double mean, Py_ssize_t low, Py_ssize_t high, double* weights) noexcept nogil
