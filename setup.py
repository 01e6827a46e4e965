"""The compiled kernel. It is optional: without a compiler the install goes on with NumPy's."""

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "otmodel.solvers.native.compiled",
            ["solvers/native/compiled.c"],
            depends=["solvers/native/pivots.h", "solvers/native/pricing.h"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-O3", "-ffp-contract=off"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
