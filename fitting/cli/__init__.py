"""The `dlsp` command. Nothing heavy is imported until a command runs."""

import atexit
import gc
import os
import sys
import warnings

from fitting.base.errors import InputError

# Importing and tracing make millions of objects that last, and collecting among them is a tenth of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    from fitting.cli.app import app

    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # on a busy computer, XLA reports its own slow moments
    _keep_compilations()
    try:
        app(prog_name="dlsp")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:  # such as a full disk
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)


def _keep_compilations() -> None:
    """JAX's persistent cache, in DLSP_CACHE or the user's cache folder. An empty DLSP_CACHE turns it off."""
    import platformdirs

    folder = os.environ.get("DLSP_CACHE", platformdirs.user_cache_dir("dlsp-jax"))
    try:
        os.makedirs(folder, exist_ok=True)  # noqa: PTH103 - a Path would read "" as the current folder
    except OSError:
        return
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        # A thread may read what another is still writing. JAX then compiles it again, and nothing is amiss.
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache entry")
