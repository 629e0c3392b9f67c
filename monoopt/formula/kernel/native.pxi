# The compiled counterpart of native.py.

cimport cython
from libc.math cimport erfc, exp, expm1, fabs, floor, hypot, isfinite, log, log1p, pow, sqrt, tanh
from libc.math cimport acos, acosh, asin, asinh, atan, atan2, atanh, cbrt, cos, sin, tan
from libc.stdlib cimport calloc, free

cdef extern from "<math.h>":  # Cython's own declarations of these have single precision.
    const double inf "INFINITY"
    const double nan "NAN"

ctypedef double* Reals
ctypedef Py_ssize_t* Integers
ctypedef double** Matrix

cdef extern from *:
    """
    /* Most of the time goes here, so use wider vectors where the processor has them. */
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define WIDE __attribute__((target_clones("avx2", "default")))
    #else
    #define WIDE
    #endif
    static inline void add_line(
        double *__restrict target, double factor, const double *__restrict source, Py_ssize_t size
    ) {
        for (Py_ssize_t i = 0; i < size; i++) target[i] += factor * source[i];
    }
    WIDE static void add_multiple(double *target, double factor, double *source, Py_ssize_t size) {
        add_line(target, factor, source, size);
    }
    /* Whole vectors of four leave no remainder. `Arena` leaves room for them. */
    WIDE static void add_to_lines(
        double **matrix, Py_ssize_t *lines, double *factors, Py_ssize_t count, double *source,
        Py_ssize_t size
    ) {
        size = (size + 3) & ~(Py_ssize_t) 3;
        for (Py_ssize_t i = 0; i < count; i++) add_line(matrix[lines[i]], factors[i], source, size);
    }
    """
    void add_multiple(Reals target, double factor, Reals source, Py_ssize_t size) noexcept
    void add_to_lines(
        Matrix matrix, Integers lines, Reals factors, Py_ssize_t count, Reals source, Py_ssize_t size
    ) noexcept

cdef extern from "<fenv.h>":
    ctypedef struct fenv_t:
        pass
    const fenv_t* FE_DFL_ENV
    int fesetenv(const fenv_t* environment)


def reset_arithmetic():
    """Undo what start-up code that a linker added has done to the processor's settings."""
    fesetenv(FE_DFL_ENV)


@cython.final
cdef class Arena:
    cdef void** last  # Each block starts with a pointer to the one before.

    cdef void* take(self, Py_ssize_t size) except NULL:
        cdef void** block = <void**> calloc(size + 5, 8)  # Two for the link, three for a vector.
        if block == NULL:
            raise MemoryError
        block[0] = self.last
        self.last = block
        return <char*> block + 16

    cdef Reals reals(self, Py_ssize_t size) except NULL:
        return <Reals> self.take(size)

    cdef Integers integers(self, Py_ssize_t size) except NULL:
        return <Integers> self.take(size)

    cdef Matrix matrix(self, Py_ssize_t rows, Py_ssize_t columns) except NULL:
        cdef Matrix matrix = <Matrix> self.take(rows)
        # Whole vectors, and an odd number of them, so that a column spreads over the whole cache.
        columns = ((columns + 3) & ~3) | 4
        cdef Reals entries = self.reals(rows * columns)
        for row in range(rows):
            matrix[row] = entries + row * columns
        return matrix

    def __dealloc__(self):
        cdef void** block
        while self.last != NULL:
            block = self.last
            self.last = <void**> block[0]
            free(block)


cdef bytes packed_reals(Reals numbers, Py_ssize_t size):
    return (<char*> numbers)[: size * sizeof(double)]


cdef bytes packed_integers(Integers numbers, Py_ssize_t size):
    return (<char*> numbers)[: size * sizeof(Py_ssize_t)]


cdef inline double divide(double a, double b) noexcept:
    return a / b


cdef inline double power(double x, double exponent) noexcept:
    return x * x if exponent == 2 else pow(x, exponent)
