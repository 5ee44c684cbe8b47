"""Describe the public interface. To pin a release: python -m tests.interface > tests/releases/COMMIT.json"""

import dataclasses
import importlib
import inspect
import json

MODULES = ["regsubsets", "regsubsets.datasets", "regsubsets.leaps", "regsubsets.sklearn"]


def parameters(function):
    """List each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """Map the public methods that the package defines to their parameters, and the attributes to None."""
    found = {field.name: None for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for owner in reversed([owner for owner in cls.__mro__ if owner.__module__.startswith("regsubsets")]):
        for name in (name for name in vars(owner) if name[0] != "_" or name == "__init__"):
            member = getattr(cls, name, None)
            if inspect.isroutine(member) or isinstance(member, property):
                found[name] = None if isinstance(member, property) else parameters(member)
    built_by_users = not cls.__name__.endswith(("Results", "Summary", "Calibration"))
    return {name: value for name, value in found.items() if name[0] != "_" or (name == "__init__" and built_by_users)}


def interface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": given for member, given in members(value).items()}
    return {path: value for path, value in found.items() if not path.rpartition(".")[2].startswith("set_")}


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(interface().items())) + "\n}")
