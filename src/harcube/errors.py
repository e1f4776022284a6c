"""The errors that harcube raises on purpose. Each message names the cause and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class HarcubeError(Exception):
    """The base of every error that harcube raises on purpose.

    Raised as it is, it means that a run could not finish, and the command line exits with 1. Its message
    names the cause and what to do about it.

    See Also
    --------
    InputError : For a wrong file, name or option.

    Examples
    --------
    >>> import harcube
    >>> issubclass(harcube.InputError, harcube.HarcubeError)
    True
    """


class StorageError(HarcubeError):
    """The workspace could not be read or written. Trying again may help."""


class DamagedError(StorageError):
    """Something that the workspace should hold is missing or altered."""


class InputError(HarcubeError, ValueError):
    """A file, name or option is wrong, so trying again will not help.

    It is a `ValueError` too. The command line exits with 2.

    Examples
    --------
    >>> import harcube
    >>> try:
    ...     harcube.read("absent.csv")
    ... except harcube.InputError as error:
    ...     print(error)
    absent.csv does not exist. Check the path.
    """


class UnavailableError(InputError):
    """The data or the installation cannot serve a setting. In a study, the cell is skipped."""


def unknown_name(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = [str(option) for option in valid]
    if not names:
        return InputError(f"Unknown {what} {name!r}: there are none yet.")
    padded = [option for option in names if option.lstrip("0") == str(name).lstrip("0")]
    nearest = (padded or get_close_matches(str(name).lower(), names, n=1, cutoff=0.0))[0]
    listing = f" Choose from: {', '.join(names)}." if len(names) <= 12 else ""
    return InputError(f"Unknown {what} {name!r}. Did you mean {nearest!r}?{listing}")


def one_line(error: BaseException) -> str:
    """An error as a reason to show or store."""
    text = " ".join(str(error).split())
    return text if isinstance(error, HarcubeError) else f"{type(error).__name__}: {text}"[:500]


def rounded(value: float) -> str:
    """A measured size for a message: three digits, or the whole number, so 16,384 and not 1.64e+04."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
