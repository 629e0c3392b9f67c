"""Headers which say that columns hold the parts of complex numbers."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_MOST_COLUMNS = 4096  # Pairing equal headings takes quadratic time.
_REAL = "realteil|reelle|réelle|real|实部|ℜ"
_IMAGINARY = "imagin(?:ary|aire|aria|ärteil|aerteil|är)|imag|虚部|ℑ"
_MAGNITUDE = "magnitude|amplitude|modulus|betrag|magn|ampl|mag|amp|abs|幅度|幅值"
_ANGLE = "argument|winkel|phase|angle|fase|phas|pha|ang|arg|phs|相位|∠"
_DEGREES, _RADIANS = "degrees?|deg|°", "radians?|rad"
_UNIT = re.compile(rf"(?<![a-z])({_DEGREES}|{_RADIANS}|db|lin(?:ear)?|parts?|in)(?![a-z])|°")
# Words that tell a part on their own. The short ones count only where they stand apart.
_FIRST = re.compile(rf"(?<![a-z])({_REAL}|{_MAGNITUDE}|re|db)(?![a-z])|real|magnitude")
_SECOND = re.compile(
    rf"(?<![a-z])({_IMAGINARY}|{_ANGLE}|{_DEGREES}|{_RADIANS}|im|quadrature)(?![a-z])|imag(?!e|ing)|[°∠]"
)
# "At 30 deg" tells of the set-up, and heads no column of angles.
_SETTING = re.compile(rf"(?<![a-z\d])\d+ ?(?:{_DEGREES})|angle(?: of|\W)+\d\d+")
_LOSS = re.compile(r"loss|atten|d(ä|ae)mpf|verlust|(?<![a-z])(attn?|il|pl|fspl)(?![a-z])")
_POWER = re.compile(r"pow|pwr|watt|leistung|square|sqr?(?![a-z])|(\^|\*\*) ?2|²")
# Touchstone's options, in any order: frequency unit, parameter, format and reference resistance.
_OPTIONS = (r"[kmg]?hz", "[syzhg]", "ma|ri|db", r"r[\d.]+")


class _PartNames(NamedTuple):
    """How two headings may differ. Only a form that leaves no doubt is read."""

    first: str
    second: str
    kind: str


_FORMS = (
    _PartNames(f"{_REAL}|re", f"{_IMAGINARY}|img|im", "cartesian"),
    _PartNames("inphase|phase|i", "quadrature|quad|q", "cartesian"),
    _PartNames(f"{_MAGNITUDE}|^", f"{_ANGLE}|theta|phi|ph|[θφ]|^", "polar"),
    _PartNames("gain", f"{_ANGLE}|theta|phi|ph|[θφ]", "gain"),
    _PartNames(f"{_REAL}|re|r", "i|j", "doubtful"),
    _PartNames(f"{_MAGNITUDE}|mod|rho|[ρra]", "theta|phi|ph|[θφ]", "doubtful"),
    _PartNames(f"(?:{_MAGNITUDE})(?:db|lin)?", f"(?:{_ANGLE})(?:deg|rad)?", "doubtful"),
    _PartNames("reale|real|re", "immaginari[ao]|immag|complex|cplx|jm", "doubtful"),
    _PartNames("cosinus|cosine|cos", "sinus|sine|sin", "doubtful"),
    _PartNames(r"^i(?=\d*$)", r"^j(?=\d*$)", "doubtful"),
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
        """The complex numbers with these parts."""
        if self.angle_unit is None:
            return np.asarray(first + 1j * second)
        return from_polar(first, second, self.is_decibels, self.angle_unit)


def from_polar(
    magnitude: NDArray[Any], angle: NDArray[Any], is_decibels: bool, angle_unit: str
) -> NDArray[np.complex128]:
    """Complex amplitudes. A gain of x dB is the magnitude 10^(x/20)."""
    with np.errstate(all="ignore"):
        turned = np.exp(1j * (np.deg2rad(angle) if angle_unit == "deg" else angle))
        return np.asarray((10 ** (magnitude / 20) if is_decibels else magnitude) * turned)


def pair_columns(headings: Sequence[str]) -> list[ColumnPair] | None:
    """The columns in pairs, if each has a partner and the headings leave no doubt."""
    for form in _FORMS if len(headings) <= _MOST_COLUMNS else ():
        matches = list(_matches(headings, form))
        if matches and 2 * len(matches) == len(headings):
            pairs = [_pair(*match, headings, form.kind) for match in matches]
            if all(pairs):
                return [pair for pair in pairs if pair]
    return None


def names_parts(headings: Sequence[str], is_aligned: bool) -> bool:
    """Whether different parts are named. Unless aligned with the columns, they may be prose."""
    words = [_words(heading) for heading in headings]
    words = [_SETTING.sub("", text) for text in (words if is_aligned else [" ".join(words)])]
    seconds = [bool(_SECOND.search(text)) for text in words]
    if not is_aligned:
        return any(seconds) and any(map(_FIRST.search, words))
    if any(seconds) and not all(seconds):
        return True
    return not "".join(words).startswith(("abc", "ijk")) and _most_pairs(headings) > 0


def lists_parts(line: Sequence[str]) -> bool:
    """Whether a title or a comment has nothing but pairs of parts, after at most one name."""
    cells = [cell for cell in line if cell]
    # In "entry i,j" the letters are indices.
    text = re.sub(r"(?i)\b(and|parts?)\b|(?<=\w) i[, ]j\b", "", " ".join(cells))
    words = re.findall(r"[^\s,;|]+", text)
    return any(
        1 < len(names) <= _MOST_COLUMNS and _most_pairs(names[len(names) % 2 :]) == len(names) // 2
        for names in (cells, words)
    )


def is_option_line(comment: str) -> bool:
    """Whether it is Touchstone's `# GHz S MA R 50`, below which each number has two columns."""
    text = re.sub(r"\br\s+(?=\d)", "r", comment[:200].partition("!")[0].lower())
    words = re.findall(r"[^\s,;]+", text)
    given = sum(any(re.fullmatch(option, word) for word in words) for option in _OPTIONS)
    # Two words such as "MHz dB" or "H dB" may be a plain header.
    return given == len(words) >= (2 if {"s", "ma", "ri"} & set(words) else 3)


def _most_pairs(headings: Sequence[str]) -> int:
    """The polar form is left out, since it pairs any two equal headings."""
    return max(len(list(_matches(headings, form))) for form in _FORMS if form.kind != "polar")


def stated_unit(heading: str) -> str | None:
    """The unit in the heading, if it is dB, deg or rad."""
    for unit, spellings in (("dB", "db"), ("deg", _DEGREES), ("rad", _RADIANS)):
        if any(re.fullmatch(spellings, it[0]) for it in _UNIT.finditer(_words(heading))):
            return unit
    return None


def own_unit(heading: str) -> str | None:
    """As `stated_unit`, but "at 30 deg" states none."""
    return stated_unit(_SETTING.sub("", _words(heading)))


def names_angle(heading: str) -> bool:
    """Whether it has the unit of an angle, and neither a setting nor a Cartesian part."""
    other = rf"(?<![a-z\d])\d|(?<![a-z])({_REAL}|{_IMAGINARY}|re|im|i|q)(?![a-z])"
    return stated_unit(heading) in ("deg", "rad") and not re.search(other, _words(heading))


def names_loss(heading: str) -> bool:
    """Whether larger numbers under this heading may mean a weaker channel."""
    return _is_negated(heading) or bool(_LOSS.search(_words(heading)))


def names_power(heading: str) -> bool:
    """Whether the numbers under this heading may be squares of amplitudes."""
    return "|2" in heading or bool(_POWER.search(_words(heading)))


def may_be_power(heading: str) -> bool:
    """As `names_power`, but also for names that leave it open, such as `gain` and `abs2`."""
    words = _words(heading)
    is_gain = re.search("(?<!a)gain", words) and not re.search("ampl|volt", words)
    return bool(
        is_gain or re.search(rf"(?:{_MAGNITUDE}|norm)(?:_|\(.*\))?2(?!\d)", words)
    ) or names_power(heading)


def _is_negated(heading: str) -> bool:
    return heading.lstrip(" ([").startswith(("-", "\N{MINUS SIGN}"))


def _words(heading: str) -> str:
    """In lower case, with camelCase taken apart."""
    text = re.sub(r"\|(.+)\|", r"abs \1", heading[:80]).replace("dB", " db ")
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()


def _matches(headings: Sequence[str], form: _PartNames) -> Iterator[tuple[int, int]]:
    """Columns whose headings are the same but for the part, in the order of the first parts."""
    partners: dict[str, list[int]] = {}
    for index, heading in reversed(list(enumerate(headings))):
        if stated_unit(heading) != "dB":
            for stem in _stems(heading, form.second):
                partners.setdefault(stem, []).append(index)
    used = set()
    for index, heading in enumerate(headings):
        if index in used or stated_unit(heading) in ("deg", "rad"):
            continue
        others = (other for stem in _stems(heading, form.first) for other in partners.get(stem, ()))
        if free := [other for other in others if other not in used and other != index]:
            used |= {index, min(free)}
            yield index, min(free)


def _stems(heading: str, part: str) -> set[str]:
    """What may be left of a heading without its unit and the name of its part."""
    text = re.sub(r"[^\w∠]|_", "", _UNIT.sub("", _words(heading)))
    return {text[: it.start()] + text[it.end() :] for it in re.finditer(part, text)}


def _pair(first: int, second: int, headings: Sequence[str], kind: str) -> ColumnPair | None:
    size_unit, angle_unit = stated_unit(headings[first]), stated_unit(headings[second])
    if _is_negated(headings[first]) or _is_negated(headings[second]):
        return None
    if kind == "cartesian":
        return None if size_unit or angle_unit else ColumnPair(first, second)
    # Unless it is in dB, a gain may be one of power or of amplitude.
    is_size = size_unit == "dB" or (kind == "polar" and _FIRST.search(_words(headings[first])))
    is_power = size_unit != "dB" and names_power(headings[first])
    if (
        kind == "doubtful"
        or not (is_size and angle_unit)
        or is_power
        or names_loss(headings[first])
    ):
        return None
    return ColumnPair(first, second, angle_unit, size_unit == "dB")
