"""Compiles the formula kernel when a wheel is built. `python hatch_build.py` does it in place.

The kernel's files are joined into one module, so that calls between them are plain C calls, and
are given the decorators of Cython's pure Python mode. If compiling fails, the wheel is built
without the extension, and the same source runs as Python.
"""

import ast
import os
import re
import runpy
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).resolve().parent
PACKAGE = Path("monoopt", "formula")
KERNEL = "monoopt.formula.kernel"
C_TYPES = {"int": "cython.Py_ssize_t", "float": "cython.double", "bool": "cython.bint"}
POINTERS = {"Reals", "Integers", "Matrix"}
DECORATORS = {
    "": ["cython.cfunc"],
    "exported": ["cython.ccall"],
    "inline": ["cython.cfunc", "cython.inline", "cython.exceptval(check=False)"],
}
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,
    "wraparound": False,
    "binding": False,
    "auto_pickle": False,
}
FLAGS = [] if os.name == "nt" else ["-O2", "-ftree-vectorize", "-fno-math-errno", "-g0"]
# Proofs need C to round as Python does. These come last, so they also beat flags that a wrapper
# script or a response file hides. The linker gets them too, or it may add crtfastmath.o, which
# flushes subnormal numbers to zero in every process that imports the kernel.
STRICT = ["-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off"]
if os.name == "nt":
    STRICT = ["/fp:precise"]
elif sysconfig.get_platform().endswith(("i386", "i686")):
    STRICT += ["-msse2", "-mfpmath=sse"]
# The flags of GCC and Clang that change arithmetic. `STRICT` does not undo them all.
UNSAFE = re.compile(
    r"-Ofast|-f(fast|finite|associative|reciprocal|unsafe)-math.*|-fno-(signed-zeros|honor-.*)"
    r"|-f(fp-model|fp-contract|fp-eval-method|denormal-fp-math|excess-precision)=.*"
    r"|-fapprox-func|-fsingle-precision-constant|-m(fpmath=.*|no-sse2?|daz-ftz|pc\d+|recip.*)"
)
SINGLE_PRECISION = re.compile(r"\bfloat __pyx_[tv]_|= __Pyx_PyFloat_AsFloat\(")


def statements(module, seen):
    """The statements of a kernel module, after those of the ones that it imports."""
    if module in seen:
        return
    seen.add(module)
    path = ROOT.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    for statement in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.ImportFrom) and statement.module.startswith(KERNEL):
            yield from statements(statement.module, seen)
        elif module != KERNEL and not isinstance(statement, ast.Expr):
            yield statement


def expression(text):
    return ast.parse(text, mode="eval").body


def c_type(annotation):
    text = ast.unparse(annotation).replace("'", "")
    if text.startswith("Callable"):
        return expression("object")
    # Cython would read the items of a `list[float]` as C's `float`, in single precision.
    return expression(C_TYPES.get(text) or re.sub(r"\bfloat\b", C_TYPES["float"], text))


def declare(name, *arguments):
    return ast.parse(f"{name} = cython.declare({', '.join(arguments)})").body[0]


def marker(function):
    return "".join(map(ast.unparse, function.decorator_list))


def type_function(function):
    for node in ast.walk(function):
        if isinstance(node, ast.arg | ast.AnnAssign) and node.annotation:
            node.annotation = c_type(node.annotation)
        elif isinstance(node, ast.Name) and node.id == "abs":
            node.id = "fabs"  # Cython would take the result of abs for a Python object.
    if function.name.startswith("__"):
        function.returns = None
        return function
    decorators, is_void = DECORATORS[marker(function)], ast.unparse(function.returns) == "None"
    if marker(function) != "inline" and ast.unparse(function.returns) in C_TYPES:
        # A caller only asks Python whether an exception is set after this unusual result.
        decorators = [*decorators, "cython.exceptval(-7, check=True)"]
    function.returns = expression("cython.void") if is_void else c_type(function.returns)
    if is_void and not marker(function):
        # With a status to return, no caller needs to ask Python whether an exception is set.
        decorators, function.returns = (
            [*decorators, "cython.exceptval(-1)"],
            expression("cython.int"),
        )
        for node in ast.walk(function):
            if isinstance(node, ast.Return):
                node.value = ast.Constant(0)
    function.decorator_list = [expression(text) for text in decorators]
    return function


def type_member(member):
    if isinstance(member, ast.FunctionDef):
        final = [expression("cython.final")] if marker(member) == "inline" else []
        member = type_function(member)
        member.decorator_list = [*final, *member.decorator_list]
    if isinstance(member, ast.AnnAssign):
        name, kind = member.target.id, ast.unparse(c_type(member.annotation))
        hidden = name.startswith("_") or kind in POINTERS
        return declare(name, kind, f"visibility={'private' if hidden else 'readonly'!r}")
    return member


def type_statement(statement, bases):
    if isinstance(statement, ast.FunctionDef):
        return type_function(statement)
    if isinstance(statement, ast.ClassDef):
        final = [] if statement.name in bases else ["cython.final"]
        statement.decorator_list = [expression(text) for text in [*final, "cython.cclass"]]
        statement.body = [type_member(member) for member in statement.body]
    return statement


class ConstantFolder(ast.NodeTransformer):
    """Puts each constant's number in place of its name, so that C need not read it from memory."""

    def __init__(self, body):
        self.numbers = {s.targets[0].id: s.value for s in body if isinstance(s, ast.Assign)}

    def visit_Name(self, node):
        return self.numbers.get(node.id, node)


def cython_source():
    body = list(statements(KERNEL, {f"{KERNEL}.native"}))
    names = [s.targets[0].id for s in body if isinstance(s, ast.Assign)]
    names += [s.name for s in body if isinstance(s, ast.ClassDef | ast.FunctionDef)]
    if twice := {name for name in names if names.count(name) > 1}:
        raise NameError(f"defined in two files of the kernel: {', '.join(twice)}")
    bases = {base.id for s in body if isinstance(s, ast.ClassDef) for base in s.bases}
    digest = runpy.run_path(str(ROOT / PACKAGE / "digest.py"))["source_digest"]()
    native = (ROOT / PACKAGE / "kernel" / "native.pxi").read_text(encoding="utf-8")
    fold = ConstantFolder(body).visit
    code = [statement for statement in body if not isinstance(statement, ast.Assign)]
    typed = [ast.unparse(type_statement(fold(statement), bases)) for statement in code]
    return "\n\n".join([native, f"DIGEST = {digest!r}", *typed])


def compile_kernel(folder):
    """Build the extension module in `folder`, and return its path."""
    from Cython.Build import cythonize

    source = folder / "_compiled.pyx"
    source.write_text(cython_source(), encoding="utf-8")
    (extension,) = cythonize([strict_extension(source)], compiler_directives=DIRECTIVES, quiet=True)
    if SINGLE_PRECISION.search(source.with_suffix(".c").read_text(encoding="utf-8")):
        raise TypeError("Cython gave a number of the kernel single precision")
    return build(extension, folder)


def strict_extension(source):
    from setuptools import Extension

    return Extension(
        "monoopt.formula._compiled",
        [str(source)],
        extra_compile_args=FLAGS + STRICT,
        extra_link_args=[] if os.name == "nt" else FLAGS + STRICT,
    )


def build(extension, folder):
    """Compile and link, without the `UNSAFE` flags of the environment or of Python's own build."""
    from setuptools import Distribution
    from setuptools.command.build_ext import build_ext

    class StrictBuild(build_ext):
        def build_extensions(self):
            for name in self.compiler.executables:
                if words := getattr(self.compiler, name, None):
                    setattr(self.compiler, name, [it for it in words if not UNSAFE.fullmatch(it)])
            super().build_extensions()

    command = StrictBuild(Distribution({"ext_modules": [extension]}))
    command.build_lib = command.build_temp = str(folder)
    command.ensure_finalized()
    command.run()
    return Path(command.get_ext_fullpath(extension.name))


def place_beside_source(module):
    # Replace the file, never write into it: a running process may have it loaded.
    target = ROOT / PACKAGE / module.name
    Path(shutil.copy(module, target.with_suffix(".new"))).replace(target)


class KernelHook(BuildHookInterface):
    def initialize(self, version, build_data):
        self.folder = tempfile.TemporaryDirectory()
        try:
            module = compile_kernel(Path(self.folder.name))
        except Exception as error:  # A missing compiler shows in many ways.
            self.app.display_warning(f"The formula kernel will run as plain Python: {error}")
            return
        if version == "editable":
            place_beside_source(module)
        else:
            build_data["force_include"][str(module)] = (PACKAGE / module.name).as_posix()
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        self.folder.cleanup()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        # A folder given as an argument keeps the generated source, for profiling.
        place_beside_source(compile_kernel(Path(sys.argv[1] if sys.argv[1:] else name)))
