"""Whether Triton works on this device at all."""

import torch

from fw_tensor.dense.triton import launches
from fw_tensor.errors import BackendError


def launch_a_kernel(device: str) -> None:
    """The smallest run that needs Triton's compiler, its launcher and the device."""
    matrix = torch.tensor([[[0, 1, 9], [9, 0, 1], [9, 9, 0]]], dtype=torch.float32, device=device)
    for launch in launches.scan(matrix):
        launch.run()
    if matrix[0, 0, 2] != 2:
        raise BackendError("a test kernel gave a wrong answer")
