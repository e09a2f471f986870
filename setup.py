"""Builds the compiled modules.

NCPCORE_OPENMP=0 builds without threads. NCPCORE_OPTIMIZE=0 builds quickly, and gives slow code.
NCPCORE_SANITIZE=1 builds with the assertions, and with the address and undefined-behaviour sanitizers.
"""

import multiprocessing
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError, PlatformError

NATIVE = Path("ncpcore/_native")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
PROFILES = {
    "optimized": ["-O3", "-g0", "-DNDEBUG"],
    "quick": ["-O0", "-g0", "-DNDEBUG"],
    "sanitized": ["-O1", "-g1", "-UNDEBUG", "-D_GLIBCXX_ASSERTIONS", "-fno-omit-frame-pointer", *SANITIZERS],
}
PROFILE = "quick" if os.environ.get("NCPCORE_OPTIMIZE") == "0" else "optimized"
PROFILE = "sanitized" if os.environ.get("NCPCORE_SANITIZE") == "1" else PROFILE
# Neither math flag changes a result: they let the compiler vectorise sqrt and branches.
FLAGS = [
    "-std=gnu++17",
    *PROFILES[PROFILE],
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
# Compiler and linker flags. Apple's clang has OpenMP only with the libomp of Homebrew or MacPorts.
OPENMP_FLAGS = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])] + [
    (["-Xpreprocessor", "-fopenmp", f"-I{include}"], [f"-L{library}", f"-Wl,-rpath,{library}", "-lomp"])
    for include, library in [
        ("/opt/homebrew/opt/libomp/include", "/opt/homebrew/opt/libomp/lib"),
        ("/usr/local/opt/libomp/include", "/usr/local/opt/libomp/lib"),
        ("/opt/local/include/libomp", "/opt/local/lib/libomp"),
    ]
    if Path(include).is_dir()
]
OPENMP_PROBE = (
    "#include <omp.h>\n#ifndef _OPENMP\n#error\n#endif\nint main() { return omp_get_max_threads() < 1; }\n"
)
NO_MSVC = (
    "ncpcore cannot be built with MSVC, since its kernels use the vector extensions of GCC and Clang. "
    "It builds with either of those on Linux; on Windows, use WSL."
)


class BuildNative(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def run(self) -> None:
        # pip's editable install and `build_ext --inplace` share a folder, so that neither repeats the other.
        if self.inplace:
            threads = "-serial" * (os.environ.get("NCPCORE_OPENMP") == "0")
            self.build_lib = self.build_temp = f"build/{PROFILE}{threads}"
        super().run()

    def copy_extensions_to_source(self) -> None:
        self.force = True  # a newer module there may be of another profile
        super().copy_extensions_to_source()

    def builds(self, code: str, compile_flags: list[str], link_flags: list[str] | None = None) -> bool:
        """The compiler is asked, since it may be building for another machine than this."""
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.cpp")
            source.write_text(code)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                if link_flags is not None:
                    self.compiler.link_executable(
                        objects, "probe", folder, extra_postargs=link_flags, target_lang="c++"
                    )
            except (CompileError, LinkError):
                return False
        return True

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        if os.environ.get("NCPCORE_OPENMP") == "0":
            return ["-Wno-unknown-pragmas"], []
        for flags in OPENMP_FLAGS:
            if self.builds(OPENMP_PROBE, *flags):
                return flags
        # pip hides this, so the package says it again when it is imported.
        self.warn("no OpenMP was found, so ncpcore will run on one thread; install libomp and build again")
        return ["-Wno-unknown-pragmas", "-DNCP_OPENMP_NOT_FOUND"], []

    def vector_flags(self, source: str) -> list[str]:
        flags = VECTOR_FLAGS.get(Path(source).name, [])
        if not flags or self.builds("#ifndef __x86_64__\n#error\n#endif\n", []):
            return flags
        # A universal binary for macOS has an x86 part too.
        command = [*self.compiler.compiler_so, *os.environ.get("ARCHFLAGS", "").split()]
        return [word for flag in flags for word in ("-Xarch_x86_64", flag)] if "x86_64" in command else []

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            raise PlatformError(NO_MSVC)
        compile_flags, link_flags = self.openmp_flags()
        for extension in self.extensions:
            extension.extra_compile_args = FLAGS + compile_flags
            extension.extra_link_args = link_flags + SANITIZERS * (PROFILE == "sanitized")
        compile_file, by_file = (
            self.compiler._compile,
            {name: self.vector_flags(name) for name in VECTOR_FLAGS},
        )

        def compile_with_own_flags(obj, source, suffix, arguments, flags, preprocessor):
            own = by_file.get(Path(source).name, [])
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


# Before Cython's minute of work.
if "MSC" in sys.version:
    sys.exit(NO_MSVC)
instruction_sets = [NATIVE / "kernels" / name for name in ["isa_baseline.cpp", *VECTOR_FLAGS]]
modules = [extension(Path("ncpcore/_kernels.pyx"), *instruction_sets)]
modules += [extension(source) for source in sorted(NATIVE.glob("*/__init__.pyx"))]
directives = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}
# A worker that is not forked would run this file again.
workers = os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0
setup(
    ext_modules=cythonize(
        modules, build_dir="build/cython", compiler_directives=directives, nthreads=workers
    ),
    cmdclass={"build_ext": BuildNative},
)
