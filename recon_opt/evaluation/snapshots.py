"""A digest of a user's method as it stands now, by which a stopped benchmark finds that method's finished fits."""

import hashlib
import io
import re
import sys
import time
from pathlib import Path

import cloudpickle

from ..solvers.registry import registered_backends
from ..solvers.splitting.atoms.users import registered_atoms
from ..workflow.cache import is_users

_LOADED = time.time()


class _SteadyPickler(cloudpickle.Pickler):
    """Leaves out the random number by which cloudpickle tracks each class."""

    def persistent_id(self, value: object) -> str | None:
        return "class" if isinstance(value, str) and re.fullmatch("[0-9a-f]{12}4[0-9a-f]{19}", value) else None


def snapshot(model: object) -> str | None:
    """Hash the model's code with the values that it refers to, and the user's own modules that are loaded.

    It cannot see a file that the code reads as it runs, so work must not be kept under it for long. It is None if the
    model cannot be pickled, or if a module may have been edited since it was loaded.
    """
    pickled = io.BytesIO()
    try:
        _SteadyPickler(pickled).dump([model, registered_backends(), registered_atoms()])
        hasher = hashlib.sha256(pickled.getvalue())
        for path in _users_modules():
            if path.stat().st_mtime > _LOADED:
                return None
            hasher.update(path.read_bytes())
    except Exception:  # pickling a user's object can raise anything
        return None
    return hasher.hexdigest()


def _users_modules() -> list[Path]:
    """The script that is running is left out: what a model uses of it is pickled with the model."""
    ours = __name__.partition(".")[0]
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] not in (ours, "__main__")]
    named = (getattr(module, "__dict__", {}).get("__file__") for module in modules)  # a lazy module stays unloaded
    files = {Path(file) for file in named if isinstance(file, str)}
    return sorted(path for path in files if is_users(path) and path.is_file())
