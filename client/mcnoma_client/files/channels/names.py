"""What the name of a column or an array says about it."""

import re

NUMBER = re.compile(r"\d+(?:\.\d+)?")


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Each role's words, from the one that is trusted most.
_ROLES = {
    "user": "user ue usr terminal station sta imsi supi rnti crnti u",
    "subcarrier": "subcarrier sc prb rb rbg resourceblock subband sb tone freq frequency",
    "counter": "frame sfn subframe tti slot snapshot packet",
    "time": "time timestamp datetime t",
}
_RANKS = {word: (role, i) for role, words in _ROLES.items() for i, word in enumerate(words.split())}
_FILLERS = word_set(
    "id idx index no nr num number name label c s ms us ns µs μs sec msec usec nsec hz khz mhz ghz"
)
_LABELS = word_set(
    "id idx index label name unnamed level cell cellid pci sector site bs enb gnb carrier band "
    "dist distance range pos position loc location coords coordinates lat latitude lon lng "
    "longitude height x y z speed velocity angle azimuth phase weight weights priority noise "
    "qci buffer mcs mean average avg total sum min max std median note notes comment type date"
)
_QUANTITIES = {
    "cqi": word_set("cqi"),
    "amplitude": word_set("amp ampl amplitude amplitudes mag magnitude abs"),
    "path-loss": word_set("pathloss loss pl attenuation"),
    "sinr": word_set("sinr snr cinr"),
    "gain": word_set("gain gains pathgain g h csi channel"),
    "power": word_set("rsrp rssi rsrq power"),
}
_IDS = word_set("id idx index level label name unnamed")
UNITS = word_set("db dbm dbw w mw lin linear s ms us ns hz khz mhz ghz m km deg rad % w/w")
_CELLS = word_set("cell cellid pci sector enb gnb")
_NEIGHBOURS = word_set(
    "neigh neighbor neighbour neighbors neighbours neighboring neighbouring nbr ncell"
)
_CODED = word_set("gpp encoded")  # 3GPP's index for reporting a value
_UPLINK = word_set("ul uplink pusch pucch")
_PARTS = dict.fromkeys(("re", "real", "i"), 0) | dict.fromkeys(("im", "imag", "imaginary", "q"), 1)


def words(name: str) -> list[str]:
    """``sinrDb_rb12`` is sinr, db, rb. Numbers are left out."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"dB", " db", name))
    return re.findall(r"[^\W\d_]+", name.lower())


def pattern(name: str) -> str | None:
    """What the names of a numbered run of columns share. None if ``name`` has no number."""
    return " ".join(words(name)) if NUMBER.search(name) else None


def role_word(name: str) -> str:
    """``ue_id`` is ue. Empty if the name has no role."""
    if NUMBER.search(name):
        return ""
    parts = [word for word in words(name) if word not in _FILLERS]
    if parts and all(_RANKS.get(word, ("",))[0] == "user" for word in parts):  # UE (imsi)
        return parts[-1]
    stem = "".join(parts)
    forms = stem, stem.removesuffix("s"), re.sub(r"(id|idx|index)$", "", stem)
    return next((form for form in forms if form in _RANKS), "")


def role(name: str) -> tuple[str, int] | None:
    """What a column of this name would number, and its rank among that role's names."""
    return _RANKS.get(role_word(name))


def is_uplink(name: str) -> bool:
    return bool(_UPLINK.intersection(words(name))) and "dl" not in words(name)


def is_aside(name: str) -> bool:
    """What is said of another cell, or a code that stands for a measure."""
    return bool((_NEIGHBOURS | _CODED).intersection(words(name)))


def is_cell(name: str) -> bool:
    """Whether a column of this name would say which cell serves the row's user."""
    return bool(_CELLS.intersection(words(name))) and not (is_aside(name) or quantity(name))


def numbers_axis(name: str) -> str | None:
    """``ue3`` numbers a user, and ``sinr_rb3`` a subcarrier."""
    roles = {found[0] for word in words(name) if (found := role(word))} & {"user", "subcarrier"}
    return roles.pop() if len(roles) == 1 and NUMBER.search(name) else None


def quantity(name: str) -> str | None:
    found = set(words(name))
    any_value = "gain" if found & {"value", "val"} else None
    return next((kind for kind, known in _QUANTITIES.items() if found & known), any_value)


def is_measure(name: str) -> bool:
    """A received power is seldom the channel, since a log has a better measure beside it."""
    return quantity(name) not in (None, "power")


def is_channel_run(name: str) -> bool:
    """As rb0 and sinr_3 are, and V1 is not."""
    is_numbered = bool(numbers_axis(name) or part(name))
    return is_measure(name) or (is_numbered and quantity(name) is None)


def is_counter(name: str) -> bool:
    return (role(name) or ("",))[0] == "counter"


def mentions_time(name: str) -> bool:
    return any(word.endswith(("time", "timestamp")) for word in words(name))


def has_unit(name: str) -> bool:
    return bool(UNITS.intersection(words(name)[1:]))


def is_id(name: str) -> bool:
    return set(words(name)) <= _IDS


def says_nothing(name: str) -> bool:
    return not (is_label(name) or quantity(name) or has_unit(name) or is_aside(name))


def may_tell_apart(name: str) -> bool:
    """Whether its name leaves it open that a column numbers users, carriers or runs."""
    is_open = says_nothing(name) or bool((_IDS | {"carrier", "band"}).intersection(words(name)))
    return is_open and not (is_cell(name) or role(name) or is_aside(name))


def is_label(name: str) -> bool:
    """An id, a distance, a position or the like."""
    return bool(role(name) or (_LABELS.intersection(words(name)) and not is_measure(name)))


def part(name: str) -> tuple[int, str] | None:
    """0 for a real part and 1 for an imaginary one, with the rest of the name."""
    found = words(name)
    for word in found:
        if word in _PARTS:
            return _PARTS[word], " ".join([*(w for w in found if w != word), *NUMBER.findall(name)])
    return None


def natural(text: str) -> tuple[tuple[str, float], ...]:
    """A sort key that puts ``ue2`` before ``ue10``."""
    pieces = re.findall(rf"(\D*)({NUMBER.pattern})?", text)
    return tuple((letters, float(digits or -1)) for letters, digits in pieces)
