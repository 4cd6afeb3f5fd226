"""A command line made from a function's signature and its numpydoc docstring.

DIPY's own parser cannot express a list option, an optional number, a choice or a switch that is
on by default. Here the annotation gives the type and the docstring gives the help:

============================  ==========================================================
Parameter                     Command line
============================  ==========================================================
``dwi: str``                  ``DWI``
``files: Sequence[str]``      ``FILES [FILES ...]``
``*, name: str``              ``--name NAME``, required
``step: float | None = None`` ``--step STEP``
``mode: Literal["a", "b"]``   ``--mode {a,b}``
``keep: Sequence[str] = ()``  ``--keep A B``, and ``--keep A --keep B``
``of: str | Sequence[str]``   ``--of A --of B``, one value each time
``fast: bool = False``        ``--fast``
``plot: bool = True``         ``--no_plot``; ``bool | None`` gives both switches
============================  ==========================================================
"""

import argparse
import inspect
import math
import re
import textwrap
import types
import typing
from collections.abc import Callable, Sequence
from typing import Any, Literal, NoReturn

from dipy.workflows.docstring_parser import NumpyDocString

HELP_WIDTH = 78


class CommandParser(argparse.ArgumentParser):
    """The parser for `function`, whose "Examples" section closes the help."""

    def __init__(self, function: Callable[..., Any], *, prog: str | None = None) -> None:
        doc = NumpyDocString(inspect.getdoc(function) or "")
        super().__init__(
            prog=prog,
            description=_fill([*doc["Summary"], "", *doc["Extended Summary"]]),
            epilog=_closing_sections(doc),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        # Before Python 3.14, argparse takes -1e-3 and -30,4,12 for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        helps = {
            name.strip(): " ".join(" ".join(lines).split())
            for names, _, lines in doc["Parameters"]
            for name in names.split(",")
        }
        hints = typing.get_type_hints(function)
        for name, parameter in inspect.signature(function).parameters.items():
            self._add(parameter, hints.get(name, str), _plain(helps.get(name, "")))

    def error(self, message: str) -> NoReturn:
        """Report a wrong command line in one line, without the long usage text."""
        self.exit(2, f"ERROR: {message} (see {self.prog} --help)\n")

    def _add(self, parameter: inspect.Parameter, hint: Any, text: str) -> None:
        name, default = parameter.name, parameter.default
        if bool in _alternatives(hint):
            self._add_switch(name, default, text)
            return
        options = _value_options(hint)
        if default is parameter.empty and parameter.kind is not parameter.KEYWORD_ONLY:
            self.add_argument(name, metavar=name.upper(), help=text, **options)
            return
        if "nargs" in options and str in _alternatives(hint):
            options = {"action": "append"}  # so that it cannot swallow a positional argument
        elif "nargs" in options:
            options["action"] = "extend"
        if default not in (parameter.empty, None, "", (), []) and "default" not in text.lower():
            shown = " ".join(map(str, default)) if "nargs" in options else str(default)
            text += f" (default: {shown.replace('%', '%%')})"
        # An option that is not given is left out, so that the function's own default applies.
        self.add_argument(
            f"--{name}",
            help=text,
            default=argparse.SUPPRESS,
            required=default is parameter.empty,
            **options,
        )

    def _add_switch(self, name: str, default: bool | None, text: str) -> None:
        shared: dict[str, Any] = {"dest": name, "default": argparse.SUPPRESS}
        if default is not True:
            self.add_argument(f"--{name}", action="store_true", help=text, **shared)
        if default is not False:
            text = f"Turn this off: {text}" if default else f"The opposite of --{name}."
            self.add_argument(f"--no_{name}", action="store_false", help=text, **shared)


def _alternatives(hint: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


def _value_options(hint: Any) -> dict[str, Any]:
    """The keywords of `add_argument` that read a value of type `hint`."""
    alternatives = _alternatives(hint)
    for alternative in alternatives:
        origin, arguments = typing.get_origin(alternative), typing.get_args(alternative)
        if origin in (Sequence, list, tuple):
            return {**_value_options(arguments[0]), "nargs": "+"}
        if origin is Literal:
            return {"choices": arguments, "type": type(arguments[0])}
    if float in alternatives:
        return {"type": number}
    return {"type": int if int in alternatives else str}


def number(text: str) -> float:
    """A float that is not NaN, which would pass every range check. argparse shows this name."""
    value = float(text)
    if math.isnan(value):
        raise ValueError(text)
    return value


def _plain(text: str) -> str:
    return text.replace("`", "").replace("%", "%%")


def _fill(lines: list[str]) -> str:
    paragraphs = "\n".join(lines).replace("`", "").strip().split("\n\n")
    # An indented paragraph is laid out by its author.
    return "\n\n".join(
        part if re.search(r"^\s", part, re.MULTILINE) else textwrap.fill(part, HELP_WIDTH)
        for part in paragraphs
    )


def _closing_sections(doc: NumpyDocString) -> str:
    sections = {"notes": _fill(doc["Notes"]), "examples": "\n".join(doc["Examples"]).strip()}
    return "\n\n".join(
        f"{title}:\n" + textwrap.indent(text.replace("::\n", ":\n").replace("`", ""), "  ")
        for title, text in sections.items()
        if text
    )
