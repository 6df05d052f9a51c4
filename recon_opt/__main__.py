"""`recon-opt`, and `python -m recon_opt`."""

import gc

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def run() -> None:
    """The command, in a process of its own."""
    # The collector would otherwise go through every imported module, again and again and at the exit.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from .cli import main

    main()


if __name__ == "__main__":
    run()
