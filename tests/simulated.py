"""A driver for a GPU that is not there."""

from contextlib import contextmanager

from fw_tensor.dense import devices


class SimulatedDriver(devices.Driver):
    """Its GPU number 1 holds every PyTorch and JAX array, and runs kernels in the interpreter."""

    def __init__(self):
        self.questions, self.free, self.failure, self.current = [], 1 << 40, None, 0
        self.family, self.free_in_jax = "sm_80", 0

    def shows_signs(self):
        return True

    def gpu_of(self, array):
        return 1

    def serves_jax(self):
        return True

    def names(self):
        return ("simulated", self.family)

    def torch_device(self):
        return "cpu"

    @contextmanager
    def on_gpu(self, number):
        before, self.current = self.current, number
        yield
        self.current = before

    def sees_gpu(self):
        self.questions.append("sees_gpu")
        return True

    def free_bytes(self):
        self.questions.append("free_bytes")
        return self.free

    def free_bytes_of_jax(self, device):
        return self.free_in_jax

    def launch_a_kernel(self):
        self.questions.append("launch_a_kernel")
        if self.failure:
            raise self.failure
