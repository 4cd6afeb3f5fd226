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

The help of ``--no_plot`` is the sentence that starts "If False," in the parameter's description.
"""

import argparse
import inspect
import math
import re
import textwrap
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NoReturn

HELP_WIDTH = 78
COMMON = "common options"


class CommandParser(argparse.ArgumentParser):
    """The parser for `function`, whose "Notes" and "Examples" sections close the help.

    `headings` gives the names of the options under each heading, in their order. It may name
    options that `function` lacks. Those that it does not name come first.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        prog: str | None = None,
        headings: Mapping[str, str] | None = None,
    ) -> None:
        sections = _sections(inspect.getdoc(function) or "")
        super().__init__(
            prog=prog,
            description=_fill(sections[""]),
            epilog=_closing_sections(sections),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            add_help=False,
        )
        # Before Python 3.14, argparse takes -1e-3 and -30,4,12 for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        helps = _descriptions(sections.get("Parameters", ""))
        hints = typing.get_type_hints(function)
        parameters = inspect.signature(function).parameters
        needed = []
        for heading, names in _grouped(parameters, headings or {}).items():
            group = self.add_argument_group(heading)
            for name in names:
                parameter, hint = parameters[name], hints.get(name, str)
                for flag, keywords in _arguments(parameter, hint, helps.get(name, "")).items():
                    group.add_argument(flag, **keywords)
                    if parameter.default is parameter.empty:
                        needed.append(_in_usage(flag, keywords))
        self.usage = " ".join(["%(prog)s", *needed, "[options]"])

    def error(self, message: str) -> NoReturn:
        """Report a wrong command line in one line, without the long usage text."""
        self.exit(2, f"ERROR: {message} (see {self.prog} --help)\n")


def _grouped(
    parameters: Mapping[str, inspect.Parameter], headings: Mapping[str, str]
) -> dict[str, list[str]]:
    """The names of the parameters under each heading of the help."""
    required = [name for name, each in parameters.items() if each.default is each.empty]
    optional = [name for name in parameters if name not in required]
    groups = {
        heading: [name for name in names.split() if name in optional]
        for heading, names in headings.items()
    }
    common = [name for name in optional if not any(name in group for group in groups.values())]
    return {"required": required, COMMON: common, **groups}


def _arguments(parameter: inspect.Parameter, hint: Any, text: str) -> dict[str, dict[str, Any]]:
    """Each flag or positional argument of `parameter`, with its keywords for `add_argument`."""
    name, default = parameter.name, parameter.default
    if bool in _alternatives(hint):
        return _switches(name, default, text)
    options = _value_options(hint)
    if default is parameter.empty and parameter.kind is not parameter.KEYWORD_ONLY:
        return {name: options | {"metavar": name.upper(), "help": text}}
    if "nargs" in options and str in _alternatives(hint):
        options = {"action": "append"}  # so that it cannot swallow a positional argument
    elif "nargs" in options:
        options["action"] = "extend"
    if default not in (parameter.empty, None, "", (), []) and "by default" not in text.lower():
        shown = " ".join(map(str, default)) if "nargs" in options else str(default)
        text += f" (default: {_plain(shown)})"
    # An option that is not given is left out, so that the function's own default applies.
    options |= {"help": text, "default": argparse.SUPPRESS, "required": default is parameter.empty}
    return {f"--{name}": options}


def _switches(name: str, default: bool | None, text: str) -> dict[str, dict[str, Any]]:
    on, _, off = text.partition(" If False, ")
    shared = {"dest": name, "default": argparse.SUPPRESS}
    switches = {}
    if default is not True:
        switches[f"--{name}"] = shared | {"action": "store_true", "help": on}
    if default is not False:
        sentence = off[:1].upper() + off[1:]
        switches[f"--no_{name}"] = shared | {"action": "store_false", "help": sentence}
    return switches


def _in_usage(flag: str, keywords: Mapping[str, Any]) -> str:
    value = flag.removeprefix("--").upper() + " ..." * ("nargs" in keywords)
    return f"{flag} {value}" if flag.startswith("--") else value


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
        return {"type": number, "metavar": "X"}
    return {"type": int, "metavar": "N"} if int in alternatives else {"type": str}


def number(text: str) -> float:
    """A float that is not NaN, which would pass every range check. argparse shows this name."""
    value = float(text)
    if math.isnan(value):
        raise ValueError(text)
    return value


def _plain(text: str) -> str:
    return text.replace("`", "").replace("%", "%%")


def _sections(docstring: str) -> dict[str, str]:
    """The text under each title, and under "" that before the first. DIPY's reader needs NumPy."""
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)]
    return dict(zip(parts[::2], parts[1::2], strict=True))


def _descriptions(parameters: str) -> dict[str, str]:
    """The description of each name in the section "Parameters", as one line."""
    entries = re.findall(r"^(\w[^:\n]*).*((?:\n .*)*)", parameters, flags=re.MULTILINE)
    return {
        name.strip(): _plain(" ".join(text.split()))
        for names, text in entries
        for name in names.split(",")
    }


def _fill(text: str, width: int = HELP_WIDTH) -> str:
    paragraphs = text.replace("`", "").strip().split("\n\n")
    # An indented paragraph is laid out by its author.
    return "\n\n".join(
        part if re.search(r"^\s", part, re.MULTILINE) else textwrap.fill(part, width)
        for part in paragraphs
    ).replace("::\n\n    ", ":\n    ")


def _closing_sections(sections: Mapping[str, str]) -> str:
    return "\n\n".join(
        f"{title.lower()}:\n" + textwrap.indent(_fill(sections[title], HELP_WIDTH - 2), "  ")
        for title in ("Notes", "Examples")
        if title in sections
    )
