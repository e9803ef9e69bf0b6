"""Compile the Cython kernels. PHOTONSTATS_BOUNDSCHECK=1 builds them with bounds checks.

On x86-64, a module that declares a `dispatched` kernel is compiled once more for each wider instruction set,
into a folder of that name beside it. `_runtime/builds.py` picks one when the package is imported.
"""

import copy
import os
import subprocess
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("PHOTONSTATS_BOUNDSCHECK") == "1"

# Double-double arithmetic needs each operation rounded as written: none reordered and none fused.
STRICT = ["-O3", "-g0", "-fno-fast-math", "-ffp-contract=off"]
STRICT_MSVC = ["/O2", "/fp:precise"]
# GCC would unroll the loops over a sweep's lanes before it vectorises them.
GCC = ["--param=max-completely-peel-times=4"]
# At link time these add start-up code that makes the whole process flush small numbers to zero.
UNSAFE = {"-Ofast", "-ffast-math", "-funsafe-math-optimizations", "-mdaz-ftz"}

# The flags of each wider build, by its folder. `_runtime/processor.pyx` asks for the same features.
AVX2 = ["-mavx2", "-mfma"]
WIDER = {
    "_avx2": AVX2,
    "_avx512": [*AVX2, "-mavx512f", "-mavx512cd", "-mavx512dq", "-mavx512bw", "-mavx512vl"],
}
WIDER_MSVC = {"_avx2": ["/arch:AVX2"], "_avx512": ["/arch:AVX512"]}


class StrictBuild(build_ext):
    """Overrides the environment's flags. What slips through meets an #error in arithmetic.pxd."""

    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or True

    def build_extensions(self):
        msvc = self.compiler.compiler_type == "msvc"
        if msvc and not self.compiler.initialized:
            # It would otherwise be set up by several threads at once.
            self.compiler.initialize()
        for name in self.compiler.executables:
            if isinstance(command := getattr(self.compiler, name, None), list):
                setattr(self.compiler, name, [flag for flag in command if flag not in UNSAFE])
        flags = STRICT_MSVC if msvc else STRICT + ([] if self.is_clang() else GCC)
        for extension in self.extensions:
            wider = (WIDER_MSVC if msvc else WIDER).get(folder_of(extension), [])
            extension.extra_compile_args = flags + wider
            # Link-time optimisation compiles once more.
            extension.extra_link_args = [] if msvc else STRICT
        super().build_extensions()

    def build_extension(self, extension):
        # The builds of one module share their C file, so each needs its own place for the object file.
        command = copy.copy(self)
        command.build_temp = os.path.join(self.build_temp, folder_of(extension))
        build_ext.build_extension(command, extension)

    def copy_extensions_to_source(self):
        for extension in self.extensions:
            Path("src", *extension.name.split(".")).parent.mkdir(exist_ok=True)
        super().copy_extensions_to_source()

    def is_clang(self):
        command = [*self.compiler.compiler_so, "--version"]
        return "clang" in subprocess.run(command, capture_output=True, text=True, check=False).stdout


def folder_of(extension):
    return extension.name.split(".")[-2]


def wider_builds(extension):
    source = Path("src", *extension.name.split(".")).with_suffix(".pyx")
    dispatched = source.exists() and b"cdef dispatched" in source.read_bytes()
    if dispatched and sysconfig.get_platform().endswith(("x86_64", "amd64")):
        package, _, module = extension.name.rpartition(".")
        for folder in WIDER:
            yield Extension(
                f"{package}.{folder}.{module}", extension.sources, define_macros=extension.define_macros
            )


# Cython's code for memoryviews is most of each module. Compiling it only once halves the time of a build.
SHARED = "photonstats._runtime.memoryviews"
plain = cythonize(
    [
        Extension("*", ["src/photonstats/**/*.pyx"], define_macros=[("CYTHON_CCOMPLEX", "0")]),
        Extension(SHARED, ["src/photonstats/_runtime/memoryviews.c"]),
    ],
    shared_utility_qualified_name=SHARED,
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
setup(
    cmdclass={"build_ext": StrictBuild},
    ext_modules=plain + [build for extension in plain for build in wider_builds(extension)],
)
