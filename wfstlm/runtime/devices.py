"""Choosing where torch runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from wfstlm.runtime.errors import WfstlmError
from wfstlm.runtime.extras import extra

if TYPE_CHECKING:
    import torch


def torch_device(name: str, extra_name: str = "neural") -> "torch.device":
    """Return the device called `name`, after checking that a tensor can be put on it."""
    torch = extra("torch", extra_name)
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:120]
        raise WfstlmError(f"device {name!r} is not available: {cause}") from None
    return device


def gains_from_bfloat16(device: "torch.device") -> bool:
    """Whether the hardware has bfloat16 products. Emulated ones are far slower than float32."""
    import torch

    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


@contextmanager
def torch_memory() -> Iterator[None]:
    """Raise `MemoryError`, as numpy does, when torch runs out of memory on any device."""
    try:
        yield
    except RuntimeError as error:
        if "out of memory" in str(error) or "allocate memory" in str(error):
            raise MemoryError(str(error)) from None
        raise


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Have torch use `count` threads inside the block."""
    torch = extra("torch", "neural")
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
