"""Compile the Cython kernels. PHOTONSTATS_BOUNDSCHECK=1 builds them with bounds checks."""

import os
import sys

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("PHOTONSTATS_BOUNDSCHECK") == "1"

# Compensated arithmetic needs each operation rounded as written, so the compiler may not fuse them.
FLAGS = ["/O2", "/fp:precise"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]

kernels = Extension(
    "*",
    ["src/photonstats/**/*.pyx"],
    extra_compile_args=FLAGS,
    define_macros=[("CYTHON_CCOMPLEX", "0")],
)

setup(
    ext_modules=cythonize(
        [kernels],
        include_path=["src"],
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    )
)
