import time


def wait_until(condition, what="the condition", timeout_s=60, interval_s=0.05):
    """The first truthy result of `condition()`. `what` may be a function, to describe a failure."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout_s} s for {what() if callable(what) else what}")
        time.sleep(interval_s)
    return result
