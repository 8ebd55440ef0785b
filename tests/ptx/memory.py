"""Memory that notes which thread has used each byte since the last barrier."""

import numpy as np

SEVERAL = -1


class PtxError(AssertionError):
    pass


class Users:
    """Who has used each byte in the current period. Starting another clears all at no cost."""

    def __init__(self, size):
        self.period, self.when, self.who = 1, np.zeros(size, np.int32), np.zeros(size, np.int32)

    def has_other(self, places, users):
        return (self.when[places] == self.period) & (self.who[places] != users)

    def note(self, places, users):
        is_shared = self.has_other(places, users)
        self.when[places], self.who[places] = self.period, users
        self.who[places[is_shared | (self.who[places] != users)]] = SEVERAL


class Memory:
    def __init__(self, name, size):
        self.name, self.is_valid = name, np.ones(size, bool)
        self.bytes = np.random.default_rng(0).integers(256, size=size, dtype=np.uint8)
        self.readers, self.writers = Users(size), Users(size)
        self.in_flight = np.zeros(size, np.int32)  # copies that read or write the byte, and have not been waited for

    def barrier(self):
        self.readers.period += 1
        self.writers.period += 1

    def fail(self, fault):
        raise PtxError(f"{self.name} memory: {fault}")

    def places(self, addresses, width):
        places = addresses.astype(np.int64)[:, None] + np.arange(width)
        if (places[:, 0] % width).any():
            self.fail("an access is not aligned")
        if places.size and not (places.min() >= 0 and places.max() < len(self.bytes) and self.is_valid[places].all()):
            self.fail("an access is out of bounds")
        return places

    def read(self, places, threads):
        if self.writers.has_other(places, threads[:, None]).any():
            self.fail("a thread reads what another wrote, with no barrier between")
        self.readers.note(places, threads[:, None])
        return self.bytes[places]

    def check_write(self, places, threads, values):
        if self.readers.has_other(places, threads[:, None]).any():
            self.fail("a thread overwrites what another read, with no barrier between")
        if (self.writers.has_other(places, threads[:, None]) & (self.bytes[places] != values)).any():
            self.fail("a thread overwrites what another wrote, with no barrier between")

    def write(self, places, threads, values):
        self.check_write(places, threads, values)
        self.bytes[places] = values
        if (self.bytes[places] != values).any():
            self.fail("threads write different values to one place")
        self.writers.note(places, threads[:, None])


class GlobalMemory(Memory):
    """Copies of a launch's tensors. No barrier joins two programs, so none may write what another uses."""

    GAP = 256

    def __init__(self, tensors):
        flat = {tensor.data_ptr(): tensor.reshape(-1).numpy().view(np.uint8) for tensor in tensors}
        super().__init__("global", sum(len(part) + 3 * self.GAP for part in flat.values()))
        self.is_valid[:], self.addresses, self.copies, end = False, {}, [], 0
        for pointer, part in flat.items():
            start = end - end % self.GAP + self.GAP + pointer % self.GAP  # as aligned as the tensor is
            end = start + len(part)
            self.addresses[pointer], self.bytes[start:end], self.is_valid[start:end] = start, part, True
            self.copies.append((part, slice(start, end)))
        self.program, self.programs_reading, self.programs_writing = 0, Users(end), Users(end)

    def copy_back(self):
        for part, place in self.copies:
            part[:] = self.bytes[place]

    def read(self, places, threads):
        if self.programs_writing.has_other(places, self.program).any():
            self.fail("a program reads what another writes")
        self.programs_reading.note(places, self.program)
        return super().read(places, threads)

    def write(self, places, threads, values):
        if any(users.has_other(places, self.program).any() for users in (self.programs_reading, self.programs_writing)):
            self.fail("a program writes what another uses")
        if self.in_flight[places].any():
            self.fail("a write may overtake a copy that has not been waited for")
        self.programs_writing.note(places, self.program)
        super().write(places, threads, values)
