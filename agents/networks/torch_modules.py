"""Any torch module: building it, and moving its weights and buffers to and from plain arrays."""

import ast
import copy
import hashlib
import inspect
import random
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import brief

CPU = torch.device("cpu")
_MOST_LISTED = 3  # differences in a message


@contextmanager
def seeded(device: torch.device, *entropy: int) -> Iterator[None]:
    """Modules and SB3 draw from the global generators: seed them for this block, and hand them back as they were.

    Only the run's own device is touched. A bare `fork_rng` would start every GPU, and `manual_seed` seed them all.
    """
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    accelerators = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(accelerators, device_type=device.type):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        torch.default_generator.manual_seed(seed)
        if accelerators:
            state = torch.Generator(device).manual_seed(seed).get_state()
            torch.get_device_module(device).set_rng_state(state, device)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


def built(network: nn.Module | Callable[[], Any], seed: int) -> nn.Module:
    """A copy of a module, or what a class or a function makes under the seed."""
    if isinstance(network, nn.Module):
        return copy.deepcopy(network)
    if not callable(network):
        raise ValueError(f"network must be a name, a torch module, or what builds one, got {brief(network)}")
    try:
        with seeded(CPU, seed):
            module = network()
    except TypeError as error:
        raise ValueError(f"network must build a module with no arguments, and it raised TypeError: {error}") from error
    if not isinstance(module, nn.Module):
        raise ValueError(f"network must build a torch module, and it gave {brief(module)}")
    return copy.deepcopy(module)  # a function may hand out the same one each time


def for_playing(module: nn.Module) -> nn.Module:
    """A copy on the CPU, with dropout off and batch norm at its running means."""
    if not isinstance(module, nn.Module):
        raise ValueError(f"module must be a torch module, got {brief(module)}")
    return copy.deepcopy(module).to(CPU).eval()


def code_digest(module: nn.Module) -> str | None:
    """Of its layers' classes and of the user's code in them, but for comments. None if that has no source file."""
    texts = []
    for kind in dict.fromkeys(base for part in module.modules() for base in type(part).__mro__):
        if kind.__module__.partition(".")[0] in ("torch", "builtins"):
            continue
        try:
            texts.append(ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(kind)))))
        except (OSError, TypeError, SyntaxError):
            return None
    texts += [type(part).__name__.removeprefix("Lazy") for part in module.modules()]
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def state_arrays(module: nn.Module) -> dict[str, Array]:
    """Its weights and buffers."""
    arrays = {}
    for name, tensor in module.state_dict().items():
        what = f"network {type(module).__name__}: {name}"
        if not isinstance(tensor, Tensor):
            raise ValueError(f"{what} is not a tensor, and a file holds nothing else")
        if is_lazy(tensor):
            raise ValueError(f"{what} is a lazy parameter that no step has used")
        try:
            arrays[name] = tensor.cpu().resolve_conj().numpy().copy()
        except TypeError as error:
            raise ValueError(f"{what} cannot be stored: {error}") from None
    return arrays


def _differences(state: Mapping[str, Tensor], arrays: Mapping[str, Array]) -> Iterator[str]:
    yield from (f"{name} is stored, and the module lacks it" for name in arrays if name not in state)
    for name, tensor in state.items():
        if name not in arrays:
            yield f"{name} is in the module, and is not stored"
        elif not is_lazy(tensor) and arrays[name].shape != tensor.shape:
            yield f"{name} has shape {arrays[name].shape} there and {tuple(tensor.shape)} here"
        elif str(arrays[name].dtype) != (dtype := str(tensor.dtype).removeprefix("torch.")):
            yield f"{name} is {arrays[name].dtype} there and {dtype} here"


def load_state(module: nn.Module, arrays: Mapping[str, Array]) -> None:
    if differences := list(_differences(module.state_dict(), arrays)):
        listed = "; ".join(differences[:_MOST_LISTED])
        more = f"; and {len(differences) - _MOST_LISTED} more" if len(differences) > _MOST_LISTED else ""
        raise ValueError(f"network {type(module).__name__} does not match the stored weights: {listed}{more}")
    module.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
