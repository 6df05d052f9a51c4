"""What a row's labels say of its being an aggregate."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from unicodedata import normalize

MARKERS = ("", "<aggregated>", "__total")  # a blank, and what fable and sktime write. They never name a series

_TOTALS = (
    "total, totals, grand total, subtotal, sub total, sum, aggregate, aggregated, total general, total général, "
    "sous total, total geral, totale, totale complessivo, totales, totaal, eindtotaal, totalt, gesamt, insgesamt, "
    "summe, gesamtsumme, zwischensumme, ergebnis, gesamtergebnis, zusammen, summa, i alt, yhteensä, razem, ogółem, "
    "suma, celkem, spolu, összesen, toplam, genel toplam, ukupno, skupaj, kokku, iš viso, kopā, σύνολο, итого, итог, "
    "общий итог, всего, всього, разом, jumlah, tổng, รวม, कुल, المجموع, الإجمالي, 合計, 総計, 小計, 計, 总计, 合计, "
    "小计, 總計, 합계, 총계, 소계"
)
_ALL = "all, overall, both, combined, ensemble, tous, toutes, todos, todas, tutti, alle, alla, все, 全体, 全部, 전체"
_UNNAMED = {"na", "n a", "nan", "null", "none", "*", "-"}  # what R and SQL write for a key that was summed over
_REMEMBERED = 2**16  # labels

Key = tuple[str, ...]
Labels = str | Collection[str] | None


def as_labels(given: Labels) -> tuple[str, ...]:
    return () if given is None else tuple(map(str, given)) if isinstance(given, list | tuple | set) else (str(given),)


@lru_cache(_REMEMBERED)
def folded(name: str) -> str:
    """A name without its letter case, spacing, Unicode form, or the .0 of a whole number that has been a float."""
    text = " ".join(normalize("NFKC", name).casefold().split())
    return text[:-2] if text.endswith(".0") and text[:-2].removeprefix("-").isdigit() else text


@lru_cache(_REMEMBERED)
def undecorated(label: str) -> str:
    """Folded, and without the brackets, dots and dashes that decorate a total."""
    text = folded(label)
    if text.isalnum():
        return text
    return " ".join(re.sub(r"[-_*:.,/()\[\]<>]", " ", text).split()) or text


@dataclass(frozen=True)
class TotalLabels:
    """The user's word: labels that mark an aggregate, and labels that do not."""

    totals: Collection[str] = ()
    series: Collection[str] = ()

    def is_marker(self, label: str) -> bool:
        return label in MARKERS or self.is_given(label)

    def is_given(self, label: str) -> bool:
        """Whether the user has said that it marks an aggregate."""
        return bool(self._totals) and folded(label) in self._totals

    def is_series(self, label: str) -> bool:
        return folded(label) in self._series

    def is_total(self, label: str, column: str = "", above: Collection[str] = ()) -> bool:
        """Such as "Total" or "All"; "All shops" in the column "shop"; or "Total N" under N."""
        if self.is_series(label):
            return False
        if undecorated(label) in self._words:
            return True
        name = undecorated(column)
        names = {name, f"{name}s", f"{name}es", f"{name[:-1]}ies"} if name else set()
        return not (names | set(map(undecorated, above))).isdisjoint(self.qualifiers(label))

    def may_be_total(self, label: str) -> bool:
        """Such as "NA" or "All persons", but also "All Bran"."""
        plain = undecorated(label)
        is_hinted = plain in _UNNAMED or plain in self._words or (" " in plain and bool(self.qualifiers(label)))
        return is_hinted and not self.is_series(label)

    def mentions_total(self, label: str) -> bool:
        words = undecorated(label).split()
        return bool(words) and not self._total_words.isdisjoint((words[0], words[-1])) and not self.is_series(label)

    def qualifiers(self, label: str) -> list[str]:
        """The rest of a label that begins or ends with a word for a total."""
        return [rest for word, rest in self.splits(label) if word in self._words]

    @staticmethod
    def splits(label: str) -> list[tuple[str, str]]:
        """Each way to take some words off either end: those words, and the rest."""
        words = undecorated(label).split()
        halves = [(" ".join(words[:i]), " ".join(words[i:])) for i in range(1, len(words))]
        return halves + [(end, start) for start, end in halves]

    @cached_property
    def _totals(self) -> set[str]:
        return set(map(folded, self.totals))

    @cached_property
    def _series(self) -> set[str]:
        return set(map(folded, self.series))

    @cached_property
    def _total_words(self) -> set[str]:
        return set(map(undecorated, [*_TOTALS.split(", "), *self.totals]))

    @cached_property
    def _words(self) -> set[str]:
        return self._total_words | set(_ALL.split(", "))
