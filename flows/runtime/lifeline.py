"""A child's standard input is a pipe from the driver. It closes when the driver ends, however that ends."""

import os
import sys
import time

_POLL_S = 0.1


def read_from_driver() -> bytes:
    """Waits for what the driver writes. It gives nothing once the driver is gone."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        # A thread that waits in a read of this pipe stalls the loading of NumPy (numpy#24290).
        try:
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))[0]:
                time.sleep(_POLL_S)
        except OSError:
            return b""
    # Unbuffered, since Python aborts if it ends while a thread holds the lock of sys.stdin.
    return os.read(0, 4096)
