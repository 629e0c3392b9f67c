"""Headings which say that columns hold the parts of complex numbers, or powers, or losses.

The numbers cannot tell whether two columns are one complex number, so this file reads words.
Columns are joined only if their headings leave no doubt. Other hints lead to a refusal that asks
the user to name the parts.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoopt.scenario.limits import HEADING_LENGTH

# Limit: wider tables are not paired, since pairing equal headings takes quadratic time.
_MOST_COLUMNS = 4096

# The names of each part. All patterns here apply to a heading as `_words` returns it.
_REAL = "realteil|reelle|réelle|real|实部|ℜ"
_IMAGINARY = "imagin(?:ary|aire|aria|ärteil|aerteil|är)|imag|虚部|ℑ"
_MAGNITUDE = "magnitude|amplitude|modulus|betrag|magn|ampl|mag|amp|abs|幅度|幅值"
_ANGLE = "argument|winkel|phase|angle|fase|phas|pha|ang|arg|phs|相位|∠"
_ANGLE_SYMBOL = "theta|phi|ph|[θφ]"
_DEGREES, _RADIANS = "degrees?|deg|°", "radians?|rad"


def _whole(words: str) -> str:
    """Return a pattern for any of `words` with no letter beside it: `re` in `h_re`, not `area`."""
    return rf"(?<![a-z])(?:{words})(?![a-z])"


# A unit or a filler, which does not tell two headings apart: the `in` and `db` of `gain in db`.
_UNIT = re.compile(_whole(f"{_DEGREES}|{_RADIANS}|db|lin(?:ear)?|parts?|in") + "|°")
# A word that names a first part: `h_re`, `mag`, `hreal`.
_FIRST_PART = re.compile(_whole(f"{_REAL}|{_MAGNITUDE}|re|db") + "|real|magnitude")
# A word that names a second part: `h_im`, `deg`, `himag`, but not `image`.
_SECOND_PART = re.compile(
    _whole(f"{_IMAGINARY}|{_ANGLE}|{_DEGREES}|{_RADIANS}|im|quadrature") + "|imag(?!e|ing)|[°∠]"
)
# A number that stands alone, or a Cartesian part: `at 30`, `im`, `q`.
_NUMBER_OR_CARTESIAN = re.compile(r"(?<![a-z\d])\d|" + _whole(f"{_REAL}|{_IMAGINARY}|re|im|i|q"))
# An angle of the set-up, which heads no column of angles: `30 deg`, `angle of 45`.
_SETTING = re.compile(rf"(?<![a-z\d])\d+ ?(?:{_DEGREES})|angle(?: of|\W)+\d\d+")
# A loss: `pathloss`, `attenuation`, `fspl`.
_LOSS = re.compile("loss|atten|d(ä|ae)mpf|verlust|" + _whole("attn?|il|pl|fspl"))
# A power or a square: `power`, `h_sq`, `h^2`.
_POWER = re.compile(r"pow|pwr|watt|leistung|square|sqr?(?![a-z])|(\^|\*\*) ?2|²")
# A magnitude with a 2, which may square it or number it: `abs2`, `norm(h)2`.
_MAGNITUDE_TWO = re.compile(rf"(?:{_MAGNITUDE}|norm)(?:_|\(.*\))?2(?!\d)")
# The word `gain`, but not `again`.
_GAIN = re.compile("(?<!a)gain")
# What a sentence has besides the names of parts: `and`, `parts`, and the indices of `entry i,j`.
_FILLER = re.compile(r"\b(and|parts?)\b|(?<=\w) i[, ]j\b", re.IGNORECASE)
# Touchstone's options, in any order: frequency unit, parameter, format and reference resistance.
_TOUCHSTONE_OPTIONS = (r"[kmg]?hz", "[syzhg]", "ma|ri|db", r"r[\d.]+")


class _PartNames(NamedTuple):
    """Patterns for the names of two parts. Two headings pair if they are equal without them.

    A pair of the kind "doubtful" is never read. It only makes the reader refuse its columns.
    """

    first: str
    second: str
    kind: Literal["cartesian", "polar", "gain", "doubtful"]


_PART_NAMES = (
    _PartNames(f"{_REAL}|re", f"{_IMAGINARY}|img|im", "cartesian"),  # h_re, h_im
    _PartNames("inphase|phase|i", "quadrature|quad|q", "cartesian"),  # I1, Q1
    # `^` lets the unit alone name the part, as in `h (dB), h (deg)`.
    _PartNames(f"{_MAGNITUDE}|^", f"{_ANGLE}|{_ANGLE_SYMBOL}|^", "polar"),
    _PartNames("gain", f"{_ANGLE}|{_ANGLE_SYMBOL}", "gain"),  # gain (dB), phase (deg)
    _PartNames(f"{_REAL}|re|r", "i|j", "doubtful"),  # hr, hi
    _PartNames(f"{_MAGNITUDE}|mod|rho|[ρra]", _ANGLE_SYMBOL, "doubtful"),  # r, theta
    _PartNames(f"(?:{_MAGNITUDE})(?:db|lin)?", f"(?:{_ANGLE})(?:deg|rad)?", "doubtful"),  # magdb
    _PartNames("reale|real|re", "immaginari[ao]|immag|complex|cplx|jm", "doubtful"),
    _PartNames("cosinus|cosine|cos", "sinus|sine|sin", "doubtful"),
    _PartNames(r"^i(?=\d*$)", r"^j(?=\d*$)", "doubtful"),  # i1, j1
)


class ColumnPair(NamedTuple):
    """The two columns of one complex number.

    Attributes:
        angle_unit: "deg" or "rad" if they are magnitude and angle.
        is_decibels: Whether that magnitude is in dB.
    """

    first: int
    second: int
    angle_unit: str | None = None
    is_decibels: bool = False

    def join(self, first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.complex128]:
        """Return the complex numbers with these parts."""
        if self.angle_unit is None:
            return np.asarray(first + 1j * second)
        return from_polar(first, second, self.is_decibels, self.angle_unit)


def from_polar(
    magnitude: NDArray[Any], angle: NDArray[Any], is_decibels: bool, angle_unit: str
) -> NDArray[np.complex128]:
    """Return `magnitude * exp(i angle)`. A gain of x dB is the magnitude `10^(x/20)`."""
    with np.errstate(all="ignore"):
        turned = np.exp(1j * (np.deg2rad(angle) if angle_unit == "deg" else angle))
        return np.asarray((10 ** (magnitude / 20) if is_decibels else magnitude) * turned)


def pair_columns(headings: Sequence[str]) -> list[ColumnPair] | None:
    """Return the columns in pairs, or `None` unless each has a partner beyond doubt."""
    for part_names in _PART_NAMES if len(headings) <= _MOST_COLUMNS else ():
        matches = list(_matches(headings, part_names))
        if matches and 2 * len(matches) == len(headings):
            pairs = [_pair(*match, headings, part_names.kind) for match in matches]
            if all(pairs):
                return [pair for pair in pairs if pair]
    return None


def names_parts(headings: Sequence[str], is_aligned: bool) -> bool:
    """Whether the headings name both a first and a second part.

    If they are not aligned with the columns, they are read together, as one sentence.
    """
    words = [_words(heading) for heading in headings]
    words = [_SETTING.sub("", text) for text in (words if is_aligned else [" ".join(words)])]
    seconds = [bool(_SECOND_PART.search(text)) for text in words]
    if not is_aligned:
        return any(seconds) and any(map(_FIRST_PART.search, words))
    if any(seconds) and not all(seconds):
        return True
    # Columns a, b, c or i, j, k are only lettered.
    return not "".join(words).startswith(("abc", "ijk")) and _most_pairs(headings) > 0


def lists_parts(line: Sequence[str]) -> bool:
    """Whether a title or a comment has nothing but pairs of parts, after at most one name."""
    cells = [cell for cell in line if cell]
    text = _FILLER.sub("", " ".join(cells))
    words = re.findall(r"[^\s,;|]+", text)
    return any(
        1 < len(names) <= _MOST_COLUMNS and _most_pairs(names[len(names) % 2 :]) == len(names) // 2
        for names in (cells, words)
    )


def is_touchstone_line(comment: str) -> bool:
    """Whether a comment is like `# GHz S MA R 50`, below which each number has two columns."""
    # Drop the comment after `!`, and make `R 50` one word.
    text = re.sub(r"\br\s+(?=\d)", "r", comment[:200].partition("!")[0].lower())
    words = re.findall(r"[^\s,;]+", text)
    given = sum(any(re.fullmatch(option, word) for word in words) for option in _TOUCHSTONE_OPTIONS)
    # Two words such as "MHz dB" or "H dB" may be a plain header.
    return given == len(words) >= (2 if {"s", "ma", "ri"} & set(words) else 3)


def _most_pairs(headings: Sequence[str]) -> int:
    """Count the pairs among the headings. The polar names are left out: they pair equal ones."""
    return max(
        len(list(_matches(headings, part_names)))
        for part_names in _PART_NAMES
        if part_names.kind != "polar"
    )


def stated_unit(heading: str) -> str | None:
    """Return "dB", "deg" or "rad" if the heading has that unit, and else `None`."""
    for unit, spellings in (("dB", "db"), ("deg", _DEGREES), ("rad", _RADIANS)):
        if any(re.fullmatch(spellings, it[0]) for it in _UNIT.finditer(_words(heading))):
            return unit
    return None


def column_unit(heading: str) -> str | None:
    """Return the unit of the numbers below a heading. A setting such as `at 30 deg` is none."""
    return stated_unit(_SETTING.sub("", _words(heading)))


def names_angle(heading: str) -> bool:
    """Whether a heading has the unit of an angle, and neither a setting nor a Cartesian part."""
    is_angle = stated_unit(heading) in ("deg", "rad")
    return is_angle and not _NUMBER_OR_CARTESIAN.search(_words(heading))


def names_loss(heading: str) -> bool:
    """Whether larger numbers under this heading may mean a weaker channel."""
    return _is_negated(heading) or bool(_LOSS.search(_words(heading)))


def names_power(heading: str) -> bool:
    """Whether the numbers under this heading may be squares of amplitudes."""
    return "|2" in heading or bool(_POWER.search(_words(heading)))


def may_be_power(heading: str) -> bool:
    """Whether a heading names a power, or leaves that open, as `gain` and `abs2` do."""
    words = _words(heading)
    is_gain = _GAIN.search(words) and "ampl" not in words and "volt" not in words
    return bool(is_gain or _MAGNITUDE_TWO.search(words)) or names_power(heading)


def _is_negated(heading: str) -> bool:
    return heading.lstrip(" ([").startswith(("-", "\N{MINUS SIGN}"))


def _words(heading: str) -> str:
    """Return a heading in lower case, with camelCase taken apart and `|h|` as `abs h`."""
    text = re.sub(r"\|(.+)\|", r"abs \1", heading[:HEADING_LENGTH]).replace("dB", " db ")
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()


def _matches(headings: Sequence[str], part_names: _PartNames) -> Iterator[tuple[int, int]]:
    """Yield pairs of columns whose headings differ only in the part, by their first column."""
    partners: dict[str, list[int]] = {}
    for index, heading in reversed(list(enumerate(headings))):
        if stated_unit(heading) != "dB":
            for stem in _stems(heading, part_names.second):
                partners.setdefault(stem, []).append(index)
    used = set()
    for index, heading in enumerate(headings):
        if index in used or stated_unit(heading) in ("deg", "rad"):
            continue
        others = (
            other for stem in _stems(heading, part_names.first) for other in partners.get(stem, ())
        )
        if free := [other for other in others if other not in used and other != index]:
            used |= {index, min(free)}
            yield index, min(free)


def _stems(heading: str, part: str) -> set[str]:
    """Return each text that is left of a heading without its unit and one match of `part`."""
    text = re.sub(r"[^\w∠]|_", "", _UNIT.sub("", _words(heading)))
    return {text[: it.start()] + text[it.end() :] for it in re.finditer(part, text)}


def _pair(first: int, second: int, headings: Sequence[str], kind: str) -> ColumnPair | None:
    """Return two matching columns as a pair, or `None` if their units leave a doubt."""
    size_unit, angle_unit = stated_unit(headings[first]), stated_unit(headings[second])
    if _is_negated(headings[first]) or _is_negated(headings[second]):
        return None
    if kind == "cartesian":
        return None if size_unit or angle_unit else ColumnPair(first, second)
    if kind == "doubtful" or not angle_unit or names_loss(headings[first]):
        return None
    # Unless it is in dB, the first column must be named as a magnitude: a gain may be a power.
    is_magnitude = kind == "polar" and _FIRST_PART.search(_words(headings[first]))
    if size_unit != "dB" and (not is_magnitude or names_power(headings[first])):
        return None
    return ColumnPair(first, second, angle_unit, size_unit == "dB")
