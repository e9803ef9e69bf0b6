"""Functions that a freshly spawned worker can import."""

import os


def weighted(a, b):
    return 1000 * a + b


def inverse(x):
    return 1 / x


class AwkwardError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def awkward(x):
    if x == 3:
        raise AwkwardError("this", "that")
    return x


def crash(x):
    return os._exit(1) if x == 3 else x
