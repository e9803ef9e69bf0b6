"""The library's own errors and its one warning."""


class NonUniqueSteadyStateError(ValueError):
    """The emitter has more than one stationary state, so long-time results depend on where it starts.

    Examples
    --------
    >>> frozen = ps.models.spectral_jumps(gamma=1, shifts=[0, 1], rates=[[0, 0], [0, 0]])
    >>> ps.steady_state(frozen, ps.Laser(1))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    photonstats._errors.NonUniqueSteadyStateError: ...
    """


class ConvergenceError(RuntimeError):
    """No method reached the library's accuracy, so no number is returned.

    Examples
    --------
    >>> ps.generating_function(ps.models.two_level(gamma=1), ps.Laser(1), 1e6, s=2)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    photonstats._errors.ConvergenceError: ...
    """


class TooLargeError(MemoryError, ValueError):
    """The job is past a documented limit, or cannot fit in memory. The message gives the size needed.

    Examples
    --------
    >>> ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(1), order=1000)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    photonstats._errors.TooLargeError: ...
    """


class ValidityWarning(UserWarning):
    """The numbers solve the model as given, but the model is outside its range of validity.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ps.ValidityWarning)
    """
