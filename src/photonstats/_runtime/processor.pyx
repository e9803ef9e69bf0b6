"""Which vector instructions this processor has, and its operating system has switched on.

The bits are those of CPUID and XCR0 in Intel's Software Developer's Manual, volume 1, on detecting AVX.
"""

cdef extern from *:
    """
    #if defined(_MSC_VER) && defined(_M_X64)
    #include <intrin.h>
    static void photonstats_cpuid(unsigned leaf, unsigned *out) { __cpuidex((int *)out, (int)leaf, 0); }
    static unsigned photonstats_xcr0(void) { return (unsigned)_xgetbv(0); }
    #elif defined(__x86_64__)
    #include <cpuid.h>
    static void photonstats_cpuid(unsigned leaf, unsigned *out) {
        __cpuid_count(leaf, 0, out[0], out[1], out[2], out[3]);
    }
    static unsigned photonstats_xcr0(void) {
        unsigned low, high;
        __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
        return low;
    }
    #else
    static void photonstats_cpuid(unsigned leaf, unsigned *out) { out[0] = out[1] = out[2] = out[3] = 0; }
    static unsigned photonstats_xcr0(void) { return 0; }
    #endif
    """
    # Fills `out` with the registers EAX, EBX, ECX and EDX. On other processors they are all zero.
    void cpuid "photonstats_cpuid"(unsigned leaf, unsigned *out)
    unsigned xcr0 "photonstats_xcr0"()

# In ECX of leaf 1: fused multiply-add, the instruction that reads XCR0, and AVX.
_AVX = 12, 27, 28
# In EBX of leaf 7.
_AVX2 = (5,)
# In the same register: the parts F, DQ, CD, BW and VL of AVX-512.
_AVX512 = 16, 17, 28, 30, 31
# In XCR0: the operating system saves the registers of 256 bits.
_SAVES_AVX = 1, 2
# It also saves those of 512 bits, and their masks.
_SAVES_AVX512 = 5, 6, 7


def instruction_sets():
    """The names of the builds that can run here, from the plainest to the widest."""
    cdef unsigned highest[4]
    cdef unsigned basic[4]
    cdef unsigned extended[4]
    cpuid(0, highest)
    cpuid(1, basic)
    if highest[0] < 7 or not _has(basic[2], _AVX):
        return ("plain",)
    cpuid(7, extended)
    if not (_has(extended[1], _AVX2) and _has(xcr0(), _SAVES_AVX)):
        return ("plain",)
    if not (_has(extended[1], _AVX512) and _has(xcr0(), _SAVES_AVX512)):
        return "plain", "avx2"
    return "plain", "avx2", "avx512"


def _has(flags, bits):
    return all([flags >> bit & 1 for bit in bits])
