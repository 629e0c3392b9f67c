"""Real and complex numbers, as people write them."""

import cmath
import re
from numbers import Complex

from monoopt.errors import InputError
from monoopt.scenario.keys import show
from monoopt.scenario.limits import NUMBER_LENGTH

# A number without a sign, also with Fortran's exponent: `12`, `.5`, `1.5e-3`, `1D3`.
UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
# An imaginary number without a sign: `2i`, `2 * im`, `j2`, `i`.
_IMAGINARY = rf"(?:{UNSIGNED} *+\*? *+(?:im|[ijIJ])|[ijIJ](?: *+\*? *+{UNSIGNED})?)"
# A real part with or without an imaginary one, or that alone: `-1`, `1 - 2i`, `1+-2j`, `-j2`.
_COMPLEX = re.compile(
    rf"(?P<real>[-+]? *{UNSIGNED})(?: *(?P<second>(?:\+ *-|[-+]) *{_IMAGINARY}))?"
    rf"|(?P<alone>[-+]? *{_IMAGINARY})"
)
# A number whose commas may group thousands: `1,234`, but not `0,234` or `1,2345`.
GROUPED = re.compile(r"(?<![0-9.,])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![0-9eE])")
# The start of a number, or of what stands for one. Such a cell is reported, and never skipped.
_NUMBER_LIKE = re.compile(
    r"[-+(\[{'<>≤≥~≈\s]*+"  # After any signs and brackets,
    r"(?:[\d.]|(?:nan|inf|infinity|n/?a|null|none)\b(?! \w))"  # `1.2.3`, `<5` or `NaN`;
    r"|#(?:N/A|[A-Z/0]+[!?])"  # or Excel's `#N/A` and `#DIV/0!`;
    r"|[-?]$",  # or a lone `-` or `?`.
    re.IGNORECASE,
)
# The start of a text that begins with a digit and is no number.
_DIGIT_WORD = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b"  # 2025-03-14
    r"|\d+(?:x\d+)?[ -]?[^\W\d]{3}"  # 3 relays, 3x3 channels
    r"|[\d.]+ ?[^\W\d]{2,} [^\W\d]{2}"  # 2.4 GHz band
)
# The start of a date or a time of day.
_DATE = re.compile(
    r"\d{1,4}([-/._])(?:\d{1,2}|[^\W\d]{3})\1\d"  # 2025-03-14, 14/Mar/25
    r"|\d\d?:\d\d"  # 9:30
    r"|\d\d?-[^\W\d]{3}$"  # 14-Mar
    r"|\d\d\.\d\d\.$"  # 14.03.
    r"|\d\d?\.? [^\W\d]{3,9}\.? \d{4}\b"  # 14 March 2025
    r"|\d{4}年"  # 2025年3月14日
)
# Typographic minus signs and spaces become plain ones, and invisible characters are dropped.
_LOOKALIKES = str.maketrans("−–‐‑\xa0\u2009\u202f\t", "----    ", "\u200b\ufeff")
_TO_PYTHON = str.maketrans("dD", "ee", " *imjIJ")
# Past this size, a float no longer tells neighbouring whole numbers apart.
_LARGEST_EXACT_INTEGER = 2**53
# Tuning: so many characters of a line are searched for its first cell, so that a long one is quick.
_LINE_START = 300


def tidy(text: str) -> str:
    """Return `text` with plain minus signs and spaces, and with no spaces around it."""
    return text.translate(_LOOKALIKES).strip()


def parse_number(text: str) -> complex | None:
    """Return the number that `text` spells with a decimal point, or `None`. It may be infinite."""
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
    first = re.split(r'[,;|\t"]', tidy(text[:_LINE_START]).lstrip('",;| '), maxsplit=1)[0]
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
    """Return the value of a real or imaginary part. A lone `i` has the value 1."""
    digits = text.translate(_TO_PYTHON).replace("+-", "-")
    return float(digits + "1" if digits in ("", "+", "-") else digits)


def with_decimal_point(text: str) -> str:
    """Return `text` with a point for its decimal comma. Refuse a comma that may group digits."""
    if "," in text and GROUPED.search(text):
        raise InputError(
            "",
            f"in {show(text)} the comma may mark decimals or thousands; "
            "write a decimal point and do not group digits",
        )
    return text.replace(",", ".")


def read_complex(value: object) -> complex:
    """Return the finite number that `value` is or spells."""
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
    """Return the finite real number that `value` is or spells, perhaps as a percentage."""
    if isinstance(value, str) and value.rstrip().endswith("%"):
        number = read_complex(value.rstrip()[:-1]) / 100
    else:
        number = read_complex(value)
    if number.imag:
        raise InputError("", f"got {show(value)}; give a real number")
    return number.real


def read_integer(value: object) -> int:
    """Return the whole number that `value` is or spells."""
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    number = read_real(value)
    if not number.is_integer() or abs(number) > _LARGEST_EXACT_INTEGER:
        raise InputError("", f"got {show(value)}; give a whole number")
    return int(number)
