from photonstats._solvers.transient.tables.kernels cimport Steps, Table, Time
from photonstats.inference.record.readouts cimport Readout


cdef enum:
    # Each open window doubles the number of states.
    MOST_OPEN = 8
    # Each detector that can be blind doubles the number of tables.
    MOST_BITS = 12


# A count whose true time is still uncertain. Its jump is light * J + dark.
cdef struct Window:
    int detector
    Time opened
    Time wake
    double light
    double dark


# The emitter and the detectors at the time `clock`, given the counts so far.
cdef struct Path:
    Time clock
    # The states lack the factor exp(scale).
    double scale
    # For each subset of the open windows, the state if exactly those counts have happened by now. Each is a
    # block of `columns` vectors.
    double *states
    int columns
    int open
    Window windows[MOST_OPEN]
    # When each detector that can be blind wakes, and the bits of those that are switched off.
    Time wakes[MOST_BITS]
    int shut
    # The estimated relative errors of the integrals, where they missed their tolerance.
    double error
    # Where its maps are noted, or NULL.
    Steps *steps


# What all paths share.
cdef struct Context:
    Table *table
    const Readout *readouts
    int bits
    # A time that is short against the fastest change of the count rate.
    double brief
    # Room for three copies of a path's states, and for one vector.
    double *trials[3]
    double *held


cdef inline Py_ssize_t numbers_in(const Context *context, const Path *path) noexcept nogil:
    return (<Py_ssize_t>path.columns * context.table.rows) << path.open


cdef int blind_until(const Context *context, const Path *path, Time *until) noexcept nogil
cdef void set_identity(const Context *context, Path *path) noexcept nogil
cdef void set_wake(const Context *context, Path *path, int detector, Time wake) noexcept nogil
cdef void close_windows(Context *context, Path *path, Time until) noexcept nogil
cdef void move(Context *context, Path *path, Time until) noexcept nogil
cdef void add_count(
    Context *context, Path *path, int detector, Time opened, double light, double dark
) noexcept nogil
