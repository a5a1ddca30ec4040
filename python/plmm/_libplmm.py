"""Finds and loads the `libplmm` that was built for petsc4py's PETSc."""

import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

_NAME = "libplmm.dylib" if sys.platform == "darwin" else "libplmm.so.0"


def load(path: str | os.PathLike[str] | None) -> ctypes.CDLL:
    """Loads the library at `path` or in PLMM_LIBRARY, or else the first installed one that fits."""
    import petsc4py
    from petsc4py import PETSc

    named = path or os.environ.get("PLMM_LIBRARY")
    petsc, problems = ctypes.CDLL(PETSc.__file__), []
    for candidate in [os.path.abspath(named)] if named else _candidates():
        try:
            library = ctypes.CDLL(candidate)
        except OSError as error:
            if named or not str(error).startswith(_NAME):
                problems.append(f"{candidate} cannot be loaded: {error}")
            continue
        if not hasattr(library, "PCPLMMRegister"):
            problems.append(f"{candidate} was built without PETSc")
        elif _address(library) != _address(petsc):
            # Its calls would go to a second PETSc, which has not started and knows none of the host's objects.
            problems.append(f"{candidate} was built for another PETSc ({_version(library)})")
        else:
            library.plmm_last_error.restype = ctypes.c_char_p
            return library

    config = petsc4py.get_config()
    variables = " ".join(f"{name}={config[name]}" for name in ("PETSC_DIR", "PETSC_ARCH") if config.get(name))
    raise ImportError(
        f"plmm.petsc needs a libplmm for petsc4py's PETSc ({_version(petsc)}), but "
        f"{'; '.join(problems) or 'none was found'}.\n"
        f"In a checkout of plmm, run:\n    make install PREFIX={sys.prefix if _is_virtual() else '$HOME/.local'} {variables}\n"
        "If it is installed elsewhere, set PLMM_LIBRARY to the path of libplmm.so."
    )


def _candidates() -> Iterator[str]:
    """The libraries under the usual prefixes, and the bare name, for which the system's loader searches."""
    command = shutil.which("plmm")
    prefixes = [sys.prefix, *([str(Path(command).resolve().parents[1])] if command else []), "~/.local", "/usr/local"]
    folders = [Path(prefix).expanduser() / "lib" for prefix in prefixes]
    if shutil.which("pkg-config"):
        found = subprocess.run(["pkg-config", "--variable=libdir", "plmm"], capture_output=True, text=True, check=False)
        folders[1:1] = map(Path, found.stdout.splitlines())
    yield from dict.fromkeys(str(folder / _NAME) for folder in folders if (folder / _NAME).exists())
    yield _NAME


def _is_virtual() -> bool:
    return sys.prefix != sys.base_prefix


def _address(library: ctypes.CDLL) -> int | None:
    """A place within the PETSc that `library` is linked to."""
    return ctypes.cast(library.PetscGetVersion, ctypes.c_void_p).value


def _version(library: ctypes.CDLL) -> str:
    """The release and the index width of the PETSc that `library` is linked to. It need not have started."""
    major, minor, index_bytes = ctypes.c_int64(), ctypes.c_int64(), ctypes.c_size_t()
    petsc_int = 16  # in the enumeration PetscDataType
    library.PetscGetVersionNumber(ctypes.byref(major), ctypes.byref(minor), None, None)
    library.PetscDataTypeGetSize(petsc_int, ctypes.byref(index_bytes))
    return f"{major.value}.{minor.value} with {8 * index_bytes.value}-bit indices"
