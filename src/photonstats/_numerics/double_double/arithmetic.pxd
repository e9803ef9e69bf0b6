# Double-double arithmetic: unevaluated sums high + low of two doubles, good to about 32 digits.
# Dekker, Numer. Math. 18, 224 (1971).

from libc.math cimport fma


cdef extern from *:
    """
    /* The error terms below are zero in exact arithmetic, so a compiler that may reorder deletes them. */
    #include <float.h>
    #if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) \
        || defined(_M_FP_CONTRACT) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
    #error "photonstats needs IEEE arithmetic: build it without fast-math and contraction."
    #endif
    #if defined(FLT_EVAL_METHOD) && FLT_EVAL_METHOD == 2
    #error "photonstats needs doubles to be rounded as doubles: build it with -msse2 -mfpmath=sse."
    #endif

    /* A module with a dispatched kernel is built once for each instruction set: see setup.py. All that
       such a kernel calls is inlined into it, so that loops of a constant length are vectorised. */
    #if defined(__GNUC__)
    #define PHOTONSTATS_DISPATCH __attribute__((flatten))
    #else
    #define PHOTONSTATS_DISPATCH
    #endif

    #if defined(__clang__)
    #undef CYTHON_INLINE
    #define CYTHON_INLINE __inline__ __attribute__((always_inline, unused))
    #endif

    /* Keeps GCC from vectorising a loop with gathers in place of the contiguous loop inside it. */
    #if defined(__GNUC__) && !defined(__clang__)
    #define PHOTONSTATS_KEEP_SCALAR() __asm__ volatile("")
    #else
    #define PHOTONSTATS_KEEP_SCALAR()
    #endif
    """
    ctypedef void dispatched "PHOTONSTATS_DISPATCH void"
    # A pointer to memory that the function reaches by no other.
    ctypedef double *unshared "double *__restrict"
    void keep_scalar "PHOTONSTATS_KEEP_SCALAR"() noexcept nogil


# The points of a sweep lie side by side in memory, and kernels work on this many at once.
cdef enum:
    LANES = 16


cdef struct DoubleDouble:
    double high
    double low


cdef inline DoubleDouble double_double(double high, double low) noexcept nogil:
    cdef DoubleDouble result
    result.high = high
    result.low = low
    return result


cdef inline DoubleDouble exact_sum(double a, double b) noexcept nogil:
    cdef double total = a + b
    cdef double from_b = total - a
    return double_double(total, (a - (total - from_b)) + (b - from_b))


cdef inline DoubleDouble exact_product(double a, double b) noexcept nogil:
    cdef double product = a * b
    return double_double(product, fma(a, b, -product))


cdef inline DoubleDouble add(DoubleDouble a, DoubleDouble b) noexcept nogil:
    cdef DoubleDouble total = exact_sum(a.high, b.high)
    return exact_sum(total.high, total.low + (a.low + b.low))


cdef inline DoubleDouble gather(DoubleDouble total, DoubleDouble a, DoubleDouble b) noexcept nogil:
    # total + a b, for running sums: the low part may outgrow its place. One fused operation finds the
    # rounding errors of both the product and its share of the sum.
    cdef double high = total.high + a.high * b.high
    cdef double taken = high - total.high
    cdef double missed = fma(a.high, b.low, fma(a.low, b.high, fma(a.high, b.high, -taken)))
    return double_double(high, total.low + ((total.high - (high - taken)) + missed))


cdef inline DoubleDouble negative(DoubleDouble a) noexcept nogil:
    return double_double(-a.high, -a.low)


cdef inline DoubleDouble multiply(DoubleDouble a, DoubleDouble b) noexcept nogil:
    cdef DoubleDouble product = exact_product(a.high, b.high)
    return double_double(product.high, fma(a.high, b.low, fma(a.low, b.high, product.low)))


cdef inline DoubleDouble divide(DoubleDouble a, DoubleDouble b) noexcept nogil:
    cdef double quotient = a.high / b.high
    cdef DoubleDouble remainder = add(a, multiply(b, double_double(-quotient, 0.0)))
    return exact_sum(quotient, remainder.high / b.high)
