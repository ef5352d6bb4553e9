import time

# Only a failing test waits this long, so it can be generous to a loaded machine.
DEADLINE = 60


def wait_until(condition, what="the condition", timeout=DEADLINE):
    """Calls `condition` until it gives a true value, and returns that. `what` may be a function, called on failure."""
    give_up = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > give_up:
            raise AssertionError(f"waited {timeout} s in vain for {what() if callable(what) else what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value
