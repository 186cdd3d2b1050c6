"""What a UTDF file calls its streets, and which junction a line of text means."""

import re
from functools import cache, lru_cache

from hpcsignal.formats.utdf.sheet import Sheet

_KINDS = {
    "street": "st",
    "avenue": "ave",
    "av": "ave",
    "road": "rd",
    "boulevard": "blvd",
    "drive": "dr",
    "lane": "ln",
    "highway": "hwy",
    "parkway": "pkwy",
    "place": "pl",
    "court": "ct",
}
_KIND = "|".join(sorted({*_KINDS.values()}))
_POINTS = {"north": "n", "south": "s", "east": "e", "west": "w"}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
_SHORT = _KINDS | _POINTS | {word: str(n) for n, word in enumerate(_ORDINALS, start=1)}
_JOINED = re.compile(r"\w\.? ?(&|@|/|\+| and | at ) ?\w", re.IGNORECASE)


def street_names(sheet: Sheet) -> dict[str, dict[str, str]]:
    """Return the name of each approach, by junction and direction."""
    blocks = {junction: sheet.block("Links", junction) for junction in sheet.records["Links"]}
    return {
        junction: {
            column: block.text("Name", column)
            for column in block.columns("Name")
            if column.isalpha()
        }
        for junction, block in blocks.items()
    }


class Gazetteer:
    """Finds a junction by its number, or by its streets' names however they are shortened."""

    def __init__(self, sheet: Sheet, ids: set[str]) -> None:
        self.ids = ids
        self._streets = {
            junction: {_pattern(name) for name in names.values() if _plain(name).strip()}
            for junction, names in street_names(sheet).items()
        }
        self._patterns = {one: re.compile(one) for some in self._streets.values() for one in some}
        # Every row of a long table asks the same.
        self._streets_in = cache(self._search)
        self._named = cache(self._junction_of)

    def find(self, number: str, name: str) -> str:
        """Two streets' names outrank a number, which may be from the counter's own list."""
        if named := self.named_in(name):
            return named
        its_streets = self._streets.get(number, set())
        if number and not (
            self.is_a_site(name) and _are_others(its_streets, self._streets_in(name))
        ):
            return number
        if not number and (crossed := self._only_crossed_by(name)):
            return crossed
        if name and len(self.ids) == 1 and not number:
            (only,) = self.ids
            if len(self._streets.get(only, ())) < 2 or not self.is_a_site(name):
                return only  # no name speaks against it
        return name

    def _only_crossed_by(self, name: str) -> str:
        """Along a corridor, people call a junction by its cross street alone."""
        found = self._streets_in(name)
        if len(found) != 1 or self.is_a_site(name):
            return ""
        crossed = [one for one, streets in self._streets.items() if found < streets]
        return crossed[0] if len(crossed) == 1 else ""

    def named_in(self, text: str) -> str:
        return self._named(text)

    def _junction_of(self, text: str) -> str:
        found = self._streets_in(text)
        shared = {name: len(found & streets) for name, streets in self._streets.items()}
        most = max(shared.values(), default=0)
        named = [name for name, count in shared.items() if count == most > 1]
        named = [name for name in named if name in self.ids] or named
        return named[0] if len(named) == 1 else ""

    def is_a_site(self, text: str) -> bool:
        has_a_street = self._streets_in(text) or re.search(rf"\w ({_KIND}) ", _plain(text))
        return bool(has_a_street and _JOINED.search(text))

    def _search(self, text: str) -> set[str]:
        plain = _plain(text)
        return {name for name, pattern in self._patterns.items() if pattern.search(plain)}


def _are_others(its_streets: set[str], named: set[str]) -> bool:
    return len(its_streets) > 1 and not its_streets & named


@lru_cache(4096)
def _plain(text: str) -> str:
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    return f" {' '.join(_SHORT.get(word, word) for word in words)} "


def _pattern(street: str) -> str:
    """'E Main St' is found in 'Main' and in 'Main Street', but not in 'Main Ave'."""
    words = _plain(street).split()
    kind = words.pop() if words[1:] and words[-1] in _KINDS.values() else ""
    if words[1:] and words[0] in _POINTS.values():
        del words[0]
    name = " ".join(words)
    if len(name) == 1 and not name.isdigit():  # a lone letter stands in many a text
        return f" {name} {kind}"
    return f" {name} (?!(?!{kind} )({_KIND}) )" if kind else f" {name} "
