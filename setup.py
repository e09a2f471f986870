"""Builds the compiled modules. NCPCORE_OPENMP=0 builds without threads."""

import os
import platform
import re
import tempfile
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

NATIVE = Path("ncpcore/_native")
# Neither math flag changes a result: they let the compiler vectorise sqrt and branches.
FLAGS = [
    "-std=gnu++17",
    "-O3",
    "-g0",
    "-fno-wrapv",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fvisibility=hidden",
]
# Only these files may use the wider instructions; the choice among them is made at run time.
VECTOR_FLAGS = {
    "isa_avx2.cpp": ["-mavx2", "-mfma"],
    "isa_avx512.cpp": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"],
}
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


class BuildNative(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def has_openmp(self) -> bool:
        if os.environ.get("NCPCORE_OPENMP") == "0":
            return False
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.cpp")
            source.write_text("#include <omp.h>\nint main() { return omp_get_max_threads() < 1; }\n")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True

    def build_extensions(self) -> None:
        openmp = ["-fopenmp"] if self.has_openmp() else []
        for extension in self.extensions:
            extension.extra_compile_args = FLAGS + (openmp or ["-Wno-unknown-pragmas"])
            extension.extra_link_args = openmp
        compile_file = self.compiler._compile

        def compile_with_own_flags(obj, source, suffix, arguments, flags, preprocessor):
            own = VECTOR_FLAGS.get(Path(source).name, [])
            compile_file(obj, source, suffix, arguments, flags + own, preprocessor)

        self.compiler._compile = compile_with_own_flags
        super().build_extensions()


def headers_of(source: Path) -> set[Path]:
    """All that a file includes, so that a changed header rebuilds only the modules that use it."""
    found = set()
    for name in re.findall(r'(?:#include|cdef extern from) "(.+?)"', source.read_text()):
        header = source.parent / name if (source.parent / name).exists() else NATIVE / name
        found |= {header} | headers_of(header)
    return found


def extension(source: Path, *more: Path) -> Extension:
    # Every module sees the declarations of the matrix and the kernels.
    declarations = [NATIVE / "matrix" / "__init__.pxd", *source.parent.glob("*.pxd")]
    headers = set().union(*map(headers_of, (source, *more, *declarations)))
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(path) for path in (source, *more)],
        include_dirs=[str(NATIVE), np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        depends=sorted(map(str, headers)),
        language="c++",
    )


instruction_sets = [
    NATIVE / "kernels" / name for name in ["isa_baseline.cpp", *(VECTOR_FLAGS if IS_X86 else [])]
]
modules = [extension(Path("ncpcore/_kernels.pyx"), *instruction_sets)]
modules += [extension(source) for source in sorted(NATIVE.glob("*/__init__.pyx"))]
directives = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}
setup(
    ext_modules=cythonize(modules, build_dir="build/cython", compiler_directives=directives),
    cmdclass={"build_ext": BuildNative},
)
