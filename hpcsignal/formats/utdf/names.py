"""What a UTDF file calls its streets, and which junction a line of text means."""

import re

from hpcsignal.formats.utdf.sheet import Sheet, plain_id

# These are spelt in many ways, and do not tell two streets apart.
_KINDS = re.compile(
    r"\b(st|street|ave?|avenue|rd|road|blvd|boulevard|dr|drive|ln|lane|hwy|highway|pkwy|parkway)\b"
)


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
    def __init__(self, sheet: Sheet, junctions: set[str]) -> None:
        self._junctions, self._found = junctions, dict[tuple[str, str], str]()
        self._streets = {
            junction: {_plain(name) for name in names.values()} - {"  "}
            for junction, names in street_names(sheet).items()
        }

    def junction(self, number: str, text: str) -> str:
        """Two streets' names outrank a number, which may be from another list.

        Return '' for none. With neither, it can only be the network's one junction.
        """
        if not (number or text) and len(self._junctions) == 1:
            return next(iter(self._junctions))
        if (number, text) not in self._found:
            plain, known = _plain(text), plain_id(number)
            named = [
                name
                for name, streets in self._streets.items()
                if sum(one in plain for one in streets) > 1
            ]
            named = [name for name in named if name in self._junctions] or named
            found = named[0] if len(named) == 1 else known if known.isdigit() else ""
            self._found[number, text] = found
        return self._found[number, text]


def _plain(text: str) -> str:
    return f" {' '.join(_KINDS.sub('', re.sub(r'[^0-9a-z]+', ' ', text.lower())).split())} "
