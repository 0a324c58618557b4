import atexit
import gc
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run two at a time, and idle BLAS threads would fight the other one for its core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

# Compilation is most of the cost, so the workers and their subprocesses share it for this run.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxvoter-")
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)

os.environ["JAXVOTER_CACHE"] = "off"

# JAX would copy pytest's deep call stack into every operation, though only profilers read it.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

# Tracing makes objects by the million, and JAX's caches keep them. At Python's own threshold of 700
# the collector would go through them again and again, for some 7% of the time.
gc.set_threshold(100_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# These start first, so that neither worker is left alone with one of them at the end.
SLOWEST_FILES = [
    "test_docs.py",
    "test_active.py",
    "test_processes.py",
    "test_expectation.py",
    "test_rules.py",
    "test_law.py",
    "test_temporal_law.py",
    "test_surveys.py",
    "test_frozen.py",
    "test_stack.py",
    "test_driver.py",
    "test_theory.py",
    "test_start_up.py",
    "test_transforms.py",
    "test_fit.py",
    "test_slopes.py",
]


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist would sort the files by their number of tests


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(SLOWEST_FILES)}
    items.sort(key=lambda test: places.get(test.path.name, len(places)))


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests last for the whole run


@pytest.fixture(autouse=True)
def compile_as_marked(request):
    import compiling  # only now, since JAX reads the variables above

    with compiling.as_marked(compiling.marker_of(request.node)):
        yield


@pytest.fixture
def public_networks():
    """A folder of published network files, which cannot be distributed with the project."""
    default = Path(__file__).parents[2] / "shared" / "networks"
    folder = Path(os.environ.get("JAXVOTER_NETWORKS", default))
    if not (folder / "INDEX.tsv").exists():
        pytest.skip("set JAXVOTER_NETWORKS to a folder of published networks")
    return folder


@pytest.fixture
def command(tmp_path):
    """Starts `jaxvoter ...` as its own process in `tmp_path`, and kills what is left."""
    started = []

    def command(line, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        words = [sys.executable, "-m", "jaxvoter", *shlex.split(line)]
        started.append(subprocess.Popen(words, cwd=tmp_path, **pipes | options))
        return started[-1]

    yield command
    for process in started:
        process.kill()
        process.communicate()
