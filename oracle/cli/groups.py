"""Options that several commands take, written once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

Function = Callable[..., Any]


def with_groups(**groups: Function) -> Callable[[Function], Function]:
    """Show typer a group's parameters in place of the one that it is named after, which gets the group's result."""
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(command: Function) -> Function:
        @functools.wraps(command)
        def call(**options: Any) -> Any:
            results = {
                name: group(**{key: options.pop(key) for key in members[name]}) for name, group in groups.items()
            }
            return command(**options, **results)

        shown: list[inspect.Parameter] = []
        for name, parameter in inspect.signature(command).parameters.items():
            if name in members:
                shown.extend(members[name].values())
            else:
                shown.append(parameter)
        vars(call)["__signature__"] = inspect.Signature(shown)
        call.__annotations__ = {each.name: each.annotation for each in shown}
        return call

    return decorate
