"""A pytest plug-in: skip what needs an optional package that is not installed, except in CI.

That happens when its import fails. If the import is in another process, or its error is caught,
mark the test with `@pytest.mark.needs("package")`.
"""

import importlib.util
import os
import sys
import traceback

import pytest

OPTIONAL = {
    "chardet",
    "clarabel",
    "cvxpy",
    "equinox",
    "flatbuffers",
    "highspy",
    "hypothesis",
    "matplotlib",
    "nbclient",
    "piqp",
    "nbformat",
    "pymetis",
    "torch",
    "tqdm",
    "xopen",
}


def reason_to_skip(error):
    while error is not None and not os.environ.get("CI"):
        # A doctest wraps the error that its example raised.
        error = getattr(error, "exc_info", (None, error))[1]
        package = isinstance(error, ImportError) and (error.name or "").partition(".")[0]
        if package in OPTIONAL and importlib.util.find_spec(package) is None:
            return f"{package} is not installed"
        error = error.__cause__
    return None


def forget_failed_imports(error):
    """pytest leaves them half run in `sys.modules`, which would hide the cause from the next."""
    while error is not None:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_name == "<module>":
                sys.modules.pop(frame.f_globals.get("__name__"), None)
        error = error.__cause__


def skip_if_missing(report, call, path):
    if report.failed and call.excinfo and (reason := reason_to_skip(call.excinfo.value)):
        report.outcome, report.longrepr = "skipped", (str(path), 0, f"Skipped: {reason}")
    return report


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*packages): the test needs these optional packages")


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        for package in marker.args:
            importlib.import_module(package)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if report.failed:
        forget_failed_imports(report.call.excinfo.value)
        skip_if_missing(report, report.call, collector.path)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return skip_if_missing((yield), call, item.path)
