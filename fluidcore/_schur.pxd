# An upper Hessenberg matrix, by columns. Each column has `carried` entries before it, which undergo the
# same rotations as the columns do, and a spare zero after it. A spare column of zeros follows the last.
cdef struct Hessenberg:
    double* entries
    Py_ssize_t n, carried


cdef bint triangularize(Hessenberg matrix, double* real, double* imaginary) noexcept nogil
