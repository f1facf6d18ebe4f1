"""Waiting on a condition, with a deadline."""
import time


def wait_for(condition, what, timeout=20, ignoring=()):
    """Returns the first true result of `condition`. Exceptions in `ignoring` count as false."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            result = condition()
            if result:
                return result
        except ignoring as error:
            result = error
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}; last saw {result!r}"
        time.sleep(0.02)
