"""Finds the pattern in a header that repeats its columns for each device."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations

from knm.solar.columns import output_rank
from knm_replay.files.parsing.words import DEVICE_WORD, words_of

Template = tuple[str, str]  # what stands before and after a device's name

_TOKEN = re.compile(r"\d+|[^\W\d_]+|.", re.DOTALL)
_DEVICE = re.compile(rf"(?i)(?<![^\W\d_])(?:{DEVICE_WORD})(?![^\W\d_])")
_DEVICE_AT_END = re.compile(rf"{_DEVICE.pattern}[ _.#-]{{0,2}}$")
# Columns that differ in these words are figures of one device, or of the whole plant.
_NO_DEVICE = re.compile(
    r"total|sum|summe|gesamt|all|plant|site|meter|grid|load|battery|ac|dc|in|out|input|output"
    r"|min|max|avg|mean|std|active|real|net|w|kw|mw"
)
_PART_OF_DEVICE = re.compile(r"l|ph|phase|mppt?|pv|ppv|str|string|dc|pdc|channel|ch|tracker")
_PHASES = ({"1", "2"}, {"1", "2", "3"}, {"a", "b", "c"}, {"r", "s", "t"})
_OUTPUTS_TRIED, _MOST_TOKENS = 3, 24


@dataclass(frozen=True)
class ColumnSets:
    template: Template  # of the outputs
    devices: dict[str, dict[str, str]]  # each device's variables, with their columns
    outputs: list[str]
    named: bool  # a word such as "inverter" stands with the devices' names
    sure: bool = True

    @property
    def pattern(self) -> str:
        return "*".join(self.template)

    def fits(self, name: str) -> bool:
        return bool(_middle(name, self.template))


def named_column_sets(pattern: str, names: Sequence[str]) -> ColumnSets | None:
    before, _, after = pattern.partition("*")
    ids = {id_: name for name in names if (id_ := _middle(name, (before, after)))}
    return _column_sets((before, after), ids, names) if ids else None


def guess_column_sets(names: Sequence[str], candidates: Sequence[str]) -> ColumnSets | None:
    """The pattern among the likeliest outputs that explains the most columns."""
    ranks = {name: output_rank(name) for name in candidates}
    doubtful = None
    for level, rank in enumerate(sorted(set(ranks.values()) - {0}, reverse=True)):
        outputs = [name for name in candidates if ranks[name] == rank]
        found = [_column_sets(*each, names) for each in _device_names(outputs, rank)]
        # A lesser column, or one that is an output only by default, must name its device.
        found = [each for each in found if each.named or (not level and rank > 2)]
        if not found:
            continue
        best = max(found, key=lambda each: (sum(map(len, each.devices.values())), each.named))
        if best.named or _are_devices(best, len(outputs)):
            return best
        doubtful = ColumnSets(best.template, best.devices, best.outputs, named=False, sure=False)
    return doubtful


def _middle(name: str, template: Template) -> str:
    before, after = template
    fits = name.startswith(before) and name.endswith(after)
    return name[len(before) : len(name) - len(after)] if fits else ""


def _cuts(name: str) -> list[int]:
    """Where the name's words, numbers and other marks begin and end."""
    return [0, *accumulate(map(len, _TOKEN.findall(name)))]


def _is_id(text: str) -> bool:
    balanced = text.count("(") == text.count(")") and text.count("[") == text.count("]")
    whole = text[:1].isalnum() and (text[-1].isalnum() or text[-1] in ")]")
    return balanced and whole and not any(map(_NO_DEVICE.fullmatch, words_of(text)))


def _device_names(outputs: Sequence[str], rank: int) -> Iterator[tuple[Template, dict[str, str]]]:
    """Each way to read several of the outputs as one name with different devices in it."""
    seen: set[frozenset[str]] = set()
    for output in outputs[:_OUTPUTS_TRIED] if len(outputs) > 1 else ():
        spans = combinations(_cuts(output)[:_MOST_TOKENS], 2)
        for start, stop in sorted(spans, key=lambda span: span[1] - span[0]):
            template = output[:start], output[stop:]
            if not _is_id(output[start:stop]) or output_rank(" ".join(template)) < rank:
                continue
            ids = {id_: name for name in outputs if _is_id(id_ := _middle(name, template))}
            if len(ids) > 1 and (columns := frozenset(ids.values())) not in seen:
                seen.add(columns)
                yield template, ids


def _column_sets(template: Template, ids: dict[str, str], names: Sequence[str]) -> ColumnSets:
    """Adds the other columns that name these devices, or that most of them seem to have."""
    lengths, found = {len(id_) for id_ in ids}, defaultdict[Template, dict[str, str]](dict)
    for name in names:
        cuts = set(_cuts(name))
        for start, stop in ((at, at + n) for at in sorted(cuts) for n in lengths if at + n in cuts):
            if name[start:stop] in ids:
                found[name[:start], name[stop:]][name[start:stop]] = name
    found[template] = ids
    word = _DEVICE_AT_END.search(template[0])
    prefix = word[0] if word else ""
    devices: dict[str, dict[str, str]] = {prefix + id_: {} for id_ in ids}
    # In "Inv1 Vdc2", either number could be the device's: the output shows where that stands.
    usual = [each for each in found if word or 2 * len(found[each]) > len(ids)]
    usual.sort(key=lambda each: (each != template, each[0] != template[0], each[1] != template[1]))
    taken: set[str] = set()
    variables: set[str] = set()
    for before, after in usual:
        columns = found[before, after]
        if before.endswith(prefix) and taken.isdisjoint(columns.values()):
            variable = _variable_name(before.removesuffix(prefix), after)
            variable = f"{before}*{after}" if variable in variables else variable
            variables.add(variable)
            taken.update(columns.values())
            for id_, name in columns.items():
                devices[prefix + id_][variable] = name
    named = all(_DEVICE.search(device) for device in devices)
    return ColumnSets(template, devices, [*ids.values()], named)


def _variable_name(before: str, after: str) -> str:
    if before[-1:] + after[:1] in ("()", "[]"):
        before, after = before[:-1], after[1:]
    before, after = before.rstrip(" _.:/#-|"), after.lstrip(" _.:/-|")
    name = f"{before} {after}".strip()
    return name if name[:1].isalnum() else f"output {name}".strip()


def _are_devices(sets: ColumnSets, outputs: int) -> bool:
    """With no word for a device, the columns might be phases, strings or other figures."""
    ids = {device.lower() for device in sets.devices}
    beside = [*words_of(sets.template[0])[-1:], *(w for id_ in ids for w in words_of(id_))]
    if any(map(_PART_OF_DEVICE.fullmatch, beside)) or (ids in _PHASES and outputs > len(ids)):
        return False
    numbered = all(any(map(str.isdigit, id_)) for id_ in ids)
    return numbered or max(map(len, sets.devices.values())) > 1
