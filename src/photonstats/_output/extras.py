"""Optional dependencies."""

from importlib import import_module


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise an error with the install command unless `modules` can be imported."""
    for module in modules:
        try:
            import_module(module)
        except ImportError as error:
            raise ImportError(
                f"{purpose} needs {module}, which could not be imported; "
                f'run pip install ".[{extra}]" in a clone of photonstats.',
                name=module,
            ) from error
