"""The compiled kernel. It is optional: without a compiler the install goes on with NumPy's."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            f"otmodel.{layer}.native.compiled",
            [f"{layer}/native/compiled.c"],
            depends=sorted(glob("solvers/native/*.h") + glob("verification/native/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            # These come last, so that no CFLAGS can undo them. Nothing reads a floating-point trap.
            extra_compile_args=["-O3", "-fno-fast-math", "-ffp-contract=off", "-fno-trapping-math"],
            py_limited_api=True,
            optional=True,
        )
        for layer in ("solvers", "verification")
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
