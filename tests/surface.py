"""The public surface as plain data: names, their parameters and members, env ids and flags."""

import inspect

import gymnasium as gym
import typer

import agents
import oracle
import ris_cf_env
from agents.cli import app as agents_app
from oracle.cli import app as oracle_app


def parameters(function):
    """One "name kind default" for each, in order."""
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in ("ris_cf_env", "oracle", "agents")]
    names = {name for base in ours for name in (*vars(base), *getattr(base, "__annotations__", ()))}
    return sorted(name for name in names if not name.startswith("_"))


def flags(app):
    return {
        name: {
            flag: "required" if option.required else str(option.default)
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def surface():
    callables, classes = {}, {}
    for package in (ris_cf_env, oracle, agents):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            # The constructors of these policies are Stable-Baselines3's.
            if callable(item) and not name.startswith(("Symmetric", "Unrolled", "Shared")):
                callables[path] = parameters(item)
            if inspect.isclass(item):
                classes[path] = members(item)
                routines = (each for each in classes[path] if inspect.isroutine(getattr(item, each, None)))
                methods = (each for each in routines if callable(getattr(item, each)))  # no cached property
                callables |= {f"{path}.{each}": parameters(getattr(item, each)) for each in methods}
    return {
        "callables": callables,
        "classes": classes,
        "envs": sorted(name for name in gym.registry if name.startswith("RISCellFree")),
        "commands": {"ris-oracle": flags(oracle_app), "ris-agents": flags(agents_app)},
    }
