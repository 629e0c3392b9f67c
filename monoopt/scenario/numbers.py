"""Real and complex numbers, as people write them."""

import cmath
import re
from numbers import Complex

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.limits import NUMBER_LENGTH

UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_IMAGINARY = rf"(?:{UNSIGNED} *+\*? *+(?:im|[ijIJ])|[ijIJ](?: *+\*? *+{UNSIGNED})?)"
_COMPLEX = re.compile(
    rf"(?P<real>[-+]? *{UNSIGNED})(?: *(?P<second>(?:\+ *-|[-+]) *{_IMAGINARY}))?"
    rf"|(?P<alone>[-+]? *{_IMAGINARY})"
)
_LOOKALIKES = str.maketrans("−–‐‑\xa0\u2009\u202f\t", "----    ", "\u200b\ufeff")
_TO_PYTHON = str.maketrans("dD", "ee", " *imjIJ")
GROUPED = re.compile(r"(?<![0-9.,])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![0-9eE])")
# A mistyped or missing number must be reported, and never skipped as if it were a word.
_NUMBER_LIKE = re.compile(
    r"[-+(\[{'<>≤≥~≈\s]*+(?:[\d.]|(?:nan|inf|infinity|n/?a|null|none)\b(?! \w))"
    r"|#(?:N/A|[A-Z/0]+[!?])|[-?]$",
    re.IGNORECASE,
)
# Words that begin with a digit: a date, "3 relays", "2.4 GHz band", "3x3 channels".
_DIGIT_WORD = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b|\d+(?:x\d+)?[ -]?[^\W\d]{3}|[\d.]+ ?[^\W\d]{2,} [^\W\d]{2}"
)
_DATE = re.compile(
    r"\d{1,4}([-/._])(?:\d{1,2}|[^\W\d]{3})\1\d|\d\d?:\d\d|\d\d?-[^\W\d]{3}$"
    r"|\d\d\.\d\d\.$|\d\d?\.? [^\W\d]{3,9}\.? \d{4}\b|\d{4}年"
)


def tidy(text: str) -> str:
    """`text` with plain minus signs and spaces, and no spaces around it."""
    return text.translate(_LOOKALIKES).strip()


def parse_number(text: str) -> complex | None:
    """The number that `text` spells with a decimal point, or `None`. It may have overflowed."""
    if len(text) > NUMBER_LENGTH:
        return None
    # Python puts complex numbers in brackets. Around a real one, they may be a spreadsheet's minus.
    if text.startswith("(") and text.endswith(")") and re.search("[ijIJ]", text):
        text = text[1:-1].strip()
    if (match := _COMPLEX.fullmatch(text)) is None:
        return None
    real, imaginary = match["real"], match["second"] or match["alone"]
    return complex(_part(real) if real else 0.0, _part(imaginary) if imaginary else 0.0)


def is_number_like(text: str) -> bool:
    """Whether a cell, or the first cell of a line, is a number or is meant to be one."""
    first = re.split(r'[,;|\t"]', tidy(text[:300]).lstrip('",;| '), maxsplit=1)[0]
    if parse_number(first) is not None:
        return True
    return bool(_NUMBER_LIKE.match(first)) and not _DIGIT_WORD.match(first)


def is_date(cell: str) -> bool:
    """Whether a cell begins with a date or a time of day."""
    return _DATE.match(cell) is not None


def is_reading(cell: str) -> bool:
    """Whether a cell is a number or is meant to be one, and is no date."""
    return is_number_like(cell) and not is_date(cell)


def _part(text: str) -> float:
    digits = text.translate(_TO_PYTHON).replace("+-", "-")
    return float(digits + "1" if digits in ("", "+", "-") else digits)


def with_decimal_point(text: str) -> str:
    """`text` with a decimal comma made a point, unless the comma may group thousands."""
    if "," in text and GROUPED.search(text):
        raise InputError(
            "",
            f"in {show(text)} the comma may mark decimals or thousands; "
            "write a decimal point and do not group digits",
        )
    return text.replace(",", ".")


def read_complex(value: object) -> complex:
    """A finite number, given as one or as text."""
    if isinstance(value, str):
        number = parse_number(with_decimal_point(tidy(value)))
    elif isinstance(value, Complex) and not isinstance(value, bool):
        try:
            number = complex(value)
        except OverflowError:
            raise InputError("", "the number is too large; give a finite number") from None
    else:
        number = None
    if number is None or not cmath.isfinite(number):
        raise InputError("", f"got {show(value)}; give a finite number")
    return number


def read_real(value: object) -> float:
    """A finite real number, given as one, as text or as a percentage."""
    if isinstance(value, str) and value.rstrip().endswith("%"):
        number = read_complex(value.rstrip()[:-1]) / 100
    else:
        number = read_complex(value)
    if number.imag:
        raise InputError("", f"got {show(value)}; give a real number")
    return number.real


def read_integer(value: object) -> int:
    """A whole number."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    number = read_real(value)
    if not number.is_integer() or abs(number) > 2**53:
        raise InputError("", f"got {show(value)}; give a whole number")
    return int(number)
