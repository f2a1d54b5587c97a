"""A setting of the memory allocator, for processes that make large arrays over and over."""

import ctypes
import platform

# The numbers of glibc's `mallopt` options.
_TRIM_THRESHOLD = -1
_MMAP_MAX = -4
_TOP_PAD = -2


def keep_freed_memory() -> None:
    """Stops glibc from handing each step's scratch memory back, to fetch it again page by page."""
    if platform.libc_ver()[0] == "glibc":
        # With a pad as large as a thread's heap, such heaps are kept too.
        for option, value in {_TRIM_THRESHOLD: 2**30, _MMAP_MAX: 0, _TOP_PAD: 2**26}.items():
            ctypes.CDLL(None).mallopt(option, value)
