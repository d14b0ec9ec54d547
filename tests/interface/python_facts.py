"""The facts of the Python interface, the codecs' names, the sonar arrays and the settings."""

import dataclasses
import inspect
from types import ModuleType, NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import hydrovault
from hydrovault.codecs.choice import CODEC_OPTIONS
from hydrovault.settings import ServerSettings
from hydrovault.settings.jobs import Tls
from hydrovault.settings.stores import StoreSettings
from hydrovault.simulate import cruise
from tests.interface.facts import section


def names():
    for name in dir(hydrovault):
        yield from _named(f"hydrovault.{name}", getattr(hydrovault, name))


def codecs():
    for codec, options in CODEC_OPTIONS.items():
        lines = []
        for option, valid in options.items():
            if isinstance(valid, range):
                lines.append(f"{option}={valid[0]}..{valid[-1]}")
            else:
                lines += [f"{option}={name.lower()}" for name in valid.__members__]
        yield from section(f"codec {codec}", lines)


def sonar_arrays(vault):
    """As simulated files of each format give them."""
    line = cruise.Line(pings=2, beams=8)
    for kind in ("kmall", "kmwcd", "all_file", "wcd", "ek60", "ek80", "hac"):
        vault.add(f"{kind}/line", b"".join(getattr(cruise, kind)(line)))
    vault.compress()
    archives = hydrovault.open(vault.archives)
    found = (archives.pings(each, each.start, each.end).arrays for each in archives.streams())
    return section("sonar arrays", sorted({name for arrays in found for name in arrays}))


def settings():
    tables = {
        "settings": ServerSettings,
        "settings stores.NAME": StoreSettings,
        "settings tls": Tls,
    }
    for heading, table in tables.items():
        fields = dataclasses.fields(table)
        required = [f for f in fields if f.default is f.default_factory is dataclasses.MISSING]
        needs = f" (needs {', '.join(field.name for field in required)})" if required else ""
        yield from section(heading + needs, [_setting(f) for f in fields if f not in required])


def _setting(field):
    # A limit may be raised.
    has_default = field.default not in (None, dataclasses.MISSING) and "max_" not in field.name
    return f"{field.name} = {field.default}" if has_default else field.name


def _named(name, value):
    if isinstance(value, ModuleType):
        for member in value.__all__:
            yield from _named(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        yield from _class(name, value)
    elif callable(value):
        yield from _function(name, value)
    else:
        yield from section(name)


def _class(name, kind):
    members = inspect.getmembers(kind)
    public = {key: member for key, member in members if not key.startswith("_")}
    if issubclass(kind, Exception):
        bases = kind.__mro__[1 : kind.__mro__.index(Exception)]
        yield from section(name, [f"derives from {base.__name__}" for base in bases])
        return
    types = (
        {f.name: f.type for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    )
    for key, member in public.items():
        if isinstance(member, property):
            types[key] = member.fget.__annotations__["return"]
    lines = [f".{key}: {_type(annotation)}" for key, annotation in types.items()]
    yield from section(name, lines + ["works in a with block"] * hasattr(kind, "__enter__"))
    if kind is hydrovault.Client:
        yield from _function(name, kind)
    for key, member in public.items():
        if inspect.isfunction(member):
            yield from _function(f"{name}.{key}", member)


def _function(name, function):
    signature = inspect.signature(function)
    given, lines = [], []
    for parameter in signature.parameters.values():
        bare = parameter.replace(annotation=parameter.empty)
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.default is not parameter.empty:
            lines.append(str(bare))
        elif parameter.name != "self":
            given.append(bare)
        if get_origin(parameter.annotation) is Literal:
            lines += [f"{parameter.name} takes {each!r}" for each in get_args(parameter.annotation)]
    gives = "" if inspect.isclass(function) else f" -> {_type(signature.return_annotation)}"
    return section(f"{name}{inspect.Signature(given)}{gives}", lines)


def _type(annotation):
    """Without modules' names, which may change, here or in NumPy."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(arguments[0])
    if origin in (Union, UnionType):
        return " | ".join(map(_type, arguments))
    if origin is not None:
        if origin.__name__.lower() == "ndarray":
            return "ndarray"
        return f"{origin.__name__}[{', '.join(map(_type, arguments))}]"
    words = {NoneType: "None", None: "None", ...: "..."}
    return words.get(annotation) or getattr(annotation, "__name__", annotation)
