"""SciPy's own tests of `linprog`, run on `js.linprog`: `python -m experiments.scipy_suite`.

They come from the installed SciPy, and need the `test` extra. Further arguments go to pytest.
"""

import os
import sys

import pytest
import scipy.optimize

import jaxsupport as js

SUITE = "scipy.optimize.tests.test_linprog"
CLASSES = ("TestLinprogHiGHSSimplexDual", "TestLinprogHiGHSIPM")
"""The tests that every method must pass, and those for HiGHS's two methods for continuous LPs."""
EXPECTED_FAILURES = {
    "IPM::test_crossover": "it wants crossover steps, which a simplex method does not take",
    "::test_maxiter": "it wants a small LP to take more steps than we need for it",
    "::test_marginals": "it wants finite differences to be exactly zero, where ours differ by rounding",
}


class Substitute:
    """A pytest plugin that puts our function in the place of SciPy's."""

    @pytest.fixture(autouse=True)
    def ours(self, request, monkeypatch):
        for name, reason in EXPECTED_FAILURES.items():
            if request.node.nodeid.endswith(name):
                request.applymarker(pytest.mark.xfail(reason=reason))
        # We have no presolve. Told so, the tests do not expect an answer in zero steps.
        if request.node.originalname != "test_invalid_option_values":  # It gives presolve its own value.
            monkeypatch.setattr(request.cls, "options", {"presolve": False})
        monkeypatch.setattr(request.module, "linprog", js.linprog)
        monkeypatch.setattr(scipy.optimize, "linprog", js.linprog)


def main():
    tests = [f"{SUITE}::{name}" for name in CLASSES]
    options = ["-c", os.devnull, "-p", "no:cacheprovider", "-q", "-ra", "--disable-warnings", "--tb=short"]
    return pytest.main([*options, *sys.argv[1:], "--pyargs", *tests], plugins=[Substitute()])


if __name__ == "__main__":
    sys.exit(main())
