"""Runs one of the command's subcommands in this process. Keywords become its flags."""

from __future__ import annotations

import difflib
import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _arrays, _plmm
from ._progress import Progress, listener

if TYPE_CHECKING:
    from ._plmm import Findings, Image

_PATHS = (str, bytes, os.PathLike)


class PlmmWarning(UserWarning):
    """A doubt about a sample or its result, which the command would print as a warning."""


def keywords(subcommand: str) -> dict[str, bool]:
    """The keyword of each flag, and whether that flag takes a value."""
    return {flag.replace("-", "_"): takes_value for flag, takes_value in _plmm.flags(subcommand) if flag != "json"}


def run(
    subcommand: str, image: object, choices: Mapping[str, object], wants_fields: bool, progress: bool | Progress
) -> tuple[dict[str, Any], Findings]:
    """Returns the JSON report and all else that was found. If the report is of a failure, `error` is among that."""
    known = keywords(subcommand)
    for name in choices.keys() - known.keys():
        guess = "".join(f". Did you mean {guess!r}?" for guess in difflib.get_close_matches(name, known, 1))
        raise TypeError(f"{subcommand}() got an unexpected keyword argument {name!r}{guess}")
    choices = {name: value for name, value in choices.items() if value is not None}
    if image is None:
        if "pore" not in choices:
            raise TypeError(f"{subcommand}() needs an image: an array or a path")
        image = choices.pop("pore")

    images: list[Image] = []
    if not isinstance(image, _PATHS):
        array = _arrays.checked(image, "the array")
        if array.dtype == bool and "threshold" not in choices:
            choices.setdefault("pore", 1)
        images.append(_arrays.as_image(array, image := "the array"))
    if not isinstance(choices.get("mask", ""), _PATHS):
        images.append(_arrays.as_image(_arrays.checked(choices["mask"], "the mask"), "the mask"))
        choices["mask"] = "the mask"

    path = os.fsdecode(image)
    words = [subcommand, f"./{path}" if path.startswith("-") else path]
    for name, value in choices.items():
        words += _flag(name, value, known[name])
    with listener(progress) as show:
        findings = _plmm.run(words, images, wants_fields, show)

    report = json.loads(findings["report"] or "{}")
    for text in report.get("warnings", []):
        warnings.warn(text, PlmmWarning, stacklevel=3)
    if error := findings["error"]:
        _name_keywords(error, known)
        if not report:
            raise error
    return report, findings


def _flag(name: str, value: object, takes_value: bool) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if takes_value:
        is_empty = isinstance(value, list | tuple | Mapping) and not value
        return [] if is_empty else [f"{flag}={_text(value)}"]
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return [flag] if value else []


def _text(value: object, separator: str = ",") -> str:
    """A value as the command takes it: a list as `a,b`, and a slice or a pair within one as `a:b`."""
    match value:
        case bool() | np.bool_():
            return str(int(value))
        case str() | bytes() | os.PathLike():
            return os.fsdecode(value)
        case slice(step=None | 1):
            return _text((value.start, value.stop), ":")
        case np.ndarray():
            return _text(value.tolist(), separator)
        case Mapping():
            return _text(value.items())
        case Iterable():
            return separator.join(_text(item, ":") for item in value)
    return "" if value is None else str(value)


def _name_keywords(error: Exception, known: Iterable[str]) -> None:
    """The messages are the command's, so a note translates the flags in them."""
    flags = dict.fromkeys(re.findall(r"--([a-z][a-z-]*)", str(error)))
    pairs = [f"--{flag} is {name}=" for flag in flags if (name := flag.replace("-", "_")) in known]
    if pairs:
        error.add_note(f"In Python, {', '.join(pairs)}")
