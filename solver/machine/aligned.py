"""Arrays that start on a cache line: a vector that straddles two lines loads at half the speed."""

import ctypes
import math

import numpy as np

LINE = 8  # numbers
NARROW, WIDE = 8, 32  # lanes of the shortest and the longest vector


def aligned_zeros(*shape: int) -> np.ndarray:
    size = math.prod(shape)
    room = np.zeros(size + LINE)
    skip = -(ctypes.addressof(ctypes.c_char.from_buffer(room.data)) // room.itemsize) % LINE  # `room.ctypes` is slow
    return room[skip : skip + size].reshape(shape)
