from sandmill import PermanentError, Plugin

plugin = Plugin(version="0.1.0")


@plugin.executor
def main(name: str = "world") -> dict[str, str]:
    """Greets someone by name."""
    if not name.strip():
        raise PermanentError("the name is empty")
    return {"greeting": f"Hello, {name}!"}
