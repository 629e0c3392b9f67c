"""Compare the installed packages with the listing of the released API.

    python tests/compatibility/public_api.py            # name every break, and exit with 1
    python tests/compatibility/public_api.py --record   # print a listing of what is installed

Each line of a listing is a fact, and for a callable its parameters. Names are imported as a
program would import them, so a re-export counts, as does a constructor that attrs writes. Griffe
finds the attributes that `__init__` sets, and judges the signatures. A default of `...` stands for
any default.
"""

import enum
import inspect
import io
import pkgutil
import re
import sys
import typing
from contextlib import redirect_stdout, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import griffe

HERE = Path(__file__).parent
LISTING = HERE / "released" / "api.txt"
REFERENCE = HERE.parents[1] / "docs" / "api.md"
PROTOCOLS = re.compile(
    r"__(call|iter|len|contains|getitem|enter|neg|r?(add|sub|(mat)?mul|\w+div))__"
)
ABSTRACT = " is abstract"


def record(names):
    """The facts about `module:name`s. Where each is defined is no fact, so it may move."""
    facts = {}
    for name in names:
        facts |= describe(name, pkgutil.resolve_name(name))
    return facts


def breaks(released, flags=()):
    """A sentence for each of the `released` facts that holds no longer."""
    current = dict.fromkeys(flags, "")
    for name in released:
        if re.fullmatch(r"[\w.]+:\w+", name):
            try:
                thing = pkgutil.resolve_name(name)
            except (ImportError, AttributeError) as error:
                yield f"{name}: {error}"
            else:
                current |= describe(name, thing)
    for fact, parameters in released.items():
        if fact not in current and not fact.endswith(ABSTRACT):
            yield f"{fact}: gone"
        elif fact in current and parameters:
            yield from (f"{fact}: {fault}" for fault in signature_breaks(parameters, current[fact]))
    for fact in current.keys() - released.keys():
        if fact.endswith(ABSTRACT) and released.get(fact.rpartition(".")[0]):
            yield f"{fact}: released subclasses do not define it"


def signature_breaks(old, new):
    if old == new:
        return
    if not new:
        yield "no longer callable"
        return
    modules = (griffe.visit("api", Path("api.py"), f"def f{it}: ...") for it in (old, new))
    for found in griffe.find_breaking_changes(*modules):
        parameter = found.old_value or found.new_value
        any_default = parameter.default == "..."
        if not (any_default and found.kind is griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT):
            yield f"{parameter.name}: {found.kind.value.lower()}"


def describe(name, thing):
    facts = {name: parameters_of(thing) if is_ours(thing, name) else ""}
    if not (inspect.isclass(thing) and is_ours(thing, name)):
        return facts
    for base in thing.__mro__[1:]:
        incidental = base in Exception.__mro__ or base.__module__ in ("abc", "typing", "enum")
        if not (incidental or base.__name__.startswith("_")):
            facts[f"{name} extends {base.__name__}"] = ""
    for member in getattr(thing, "__abstractmethods__", ()):
        facts[f"{name}.{member}{ABSTRACT}"] = ""
    for owner in filter(lambda base: is_ours(base, name), thing.__mro__):
        for member in {*vars(owner), *declared_attributes(owner)}:
            if not member.startswith("_") or PROTOCOLS.fullmatch(member):
                facts[f"{name}.{member}"] = member_parameters(thing, member)
    if issubclass(thing, enum.Enum):
        facts |= {f"{name}.{key} is {it.value!r}": "" for key, it in thing.__members__.items()}
    return facts


def is_ours(thing, name):
    packages = ("monoopt", "wpr_plugins", re.split("[.:]", name)[0])
    defined = inspect.isclass(thing) or inspect.isroutine(thing)
    return defined and getattr(thing, "__module__", "").split(".")[0] in packages


def declared_attributes(owner):
    declared = source_of(owner.__module__).members.get(owner.__name__)
    return declared.attributes if declared and not declared.is_alias else ()


@cache
def source_of(module):
    path = Path(import_module(module).__file__)
    return griffe.visit(path.stem, path, path.read_text(encoding="utf-8"))


def member_parameters(owner, name):
    member = getattr(owner, name, None)
    if inspect.isfunction(inspect.getattr_static(owner, name, None)):
        return parameters_of(member.__get__(owner))
    return parameters_of(member) if inspect.isfunction(member) or inspect.ismethod(member) else ""


def parameters_of(function):
    if isinstance(function, enum.EnumType):
        return ""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # An exception with the constructor of a built-in one.
        return ""
    return str(inspect.Signature([plain for it in parameters for plain in spelled_out(it)]))


class Opaque:
    def __repr__(self):
        return "..."


def spelled_out(parameter):
    """The parameter without its type, or each key of `**keywords: Unpack[...]`."""
    if typing.get_origin(parameter.annotation) is typing.Unpack:
        keys = typing.get_args(parameter.annotation)[0].__annotations__
        return [inspect.Parameter(key, parameter.KEYWORD_ONLY, default=Opaque()) for key in keys]
    default = parameter.default
    if isinstance(default, enum.StrEnum):
        default = default.value
    literal = default is parameter.empty or type(default) in (type(None), bool, int, float, str)
    return [
        inspect.Parameter(parameter.name, parameter.kind, default=default if literal else Opaque())
    ]


def documented_names():
    """What the reference shows: the members that it lists, `__all__`, or all public definitions."""
    entries = re.findall(
        r"^::: (\S+)(?:\s+options:\s+members: \[(.*?)\])?", REFERENCE.read_text(), re.M
    )
    for module, members in entries:
        defined = (it.name for it in source_of(module).members.values() if it.is_public)
        names = re.findall(r"\w+", members) or getattr(import_module(module), "__all__", defined)
        yield from (f"{module}:{name}" for name in names)


def command_line():
    """Each command and flag, as `--help` shows them."""
    commands = re.findall(r"^  (\w\S*)", help_text().partition("Commands:")[2], re.M)
    for words in [[], *([command] for command in commands)]:
        flags = re.findall(r"(?:^  |, | / )(--?[a-z][\w-]*)", help_text(*words), re.M)
        yield from (" ".join(["$ monoopt", *words, flag]) for flag in flags)


def help_text(*words):
    from monoopt.cli import main

    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def write(facts):
    return "\n".join(fact + facts[fact] for fact in sorted(facts))


def read(listing):
    lines = (line.partition("(") for line in listing.splitlines())
    return {fact: bracket + rest for fact, bracket, rest in lines}


if __name__ == "__main__":
    if sys.argv[1:] == ["--record"]:
        print(write(record(documented_names()) | dict.fromkeys(command_line(), "")))
    else:
        sys.exit("\n".join(breaks(read(LISTING.read_text()), command_line())) or 0)
