"""The kinds of argument that several suites take."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Collection

from kithbench.cache import Cache
from kithbench.sources import HEADLINE, SOURCES


def add_sets(parser: ArgumentParser, cache: Cache) -> None:
    choices = f"default: {' '.join(HEADLINE)}"
    parser.add_argument(
        "sets", nargs="*", type=set_in(cache), default=[*HEADLINE], metavar="SET", help=choices
    )


def add_set(parser: ArgumentParser, cache: Cache, option: str, default: str, use: str) -> None:
    described = f"the set {use} (default: {default})"
    parser.add_argument(option, type=set_in(cache), default=default, metavar="SET", help=described)


def add_rounds(parser: ArgumentParser, default: int) -> None:
    described = f"timings of each (default: {default})"
    parser.add_argument("--rounds", type=positive, default=default, metavar="N", help=described)


def add_names(parser: ArgumentParser, option: str, known: Collection[str], default: str) -> None:
    def names(text: str) -> list[str]:
        chosen = {"all": list(known), "none": []}.get(text, text.split(","))
        if unknown := [name for name in chosen if name not in known]:
            choices = ", ".join(["all", "none", *known])
            raise ArgumentTypeError(f"unknown name {unknown[0]!r}; choose from: {choices}")
        return chosen

    described = f"all, none, or some of {','.join(known)} (default: {default})"
    parser.add_argument(option, type=names, default=default, help=described)


def set_in(cache: Cache) -> Callable[[str], str]:
    def name(text: str) -> str:
        if not cache.offers(text):
            raise ArgumentTypeError(f"unknown set {text!r}; choose from: {', '.join(SOURCES)}")
        return text

    return name


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise ArgumentTypeError(f"expected a whole number from 1 up, not {text!r}")
    return int(text)
