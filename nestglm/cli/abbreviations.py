"""An abbreviation that a release accepted keeps its meaning, though later flags begin the same way."""

from collections.abc import Collection

_FIRST_READING = (
    "--age-blocks --ages --at --column --covariates --daily --dayfirst --decimal --encoding --failed "
    "--gains --help --layout --monthfirst --season-start --sheet --success"
)
_SECOND_READING = _FIRST_READING + (
    " --age --age-day1 --age-found --alive --bad-rows --cause --causes --contents --count --date --day "
    "--days --empty --end-age --ended --exposure --fate --found --freq --hatch-date --id --initiation "
    "--join --join-on --last-checked --last-present --n --origin --season --status --succeeded --survived "
    "--times --unknown --until --where"
)
_SECOND_FITTING = (
    "--along --average --bootstrap --by --c-hat --chains --cluster --cov --criterion --draws --family "
    "--fixed --given --jobs --json --late-entry --link --period --posterior --prior --profile --random "
    "--report --sample-size --seed --simulations --start --visit-every"
)
_MAYFIELD = "--by --method --cov --period"
# The flags of each command in each release, the oldest first.
RELEASED = [
    {
        "check": _FIRST_READING,
        "fit": f"{_FIRST_READING} --family --link --cluster --json --report --simulations --cov --period",
        "mayfield": f"{_FIRST_READING} {_MAYFIELD}",
    },
    {
        "check": f"{_SECOND_READING} --all",
        "fit": f"{_SECOND_READING} {_SECOND_FITTING} --models",
        "dredge": f"{_SECOND_READING} {_SECOND_FITTING} --keep --max-correlation --top",
        "mayfield": f"{_SECOND_READING} {_MAYFIELD}",
    },
]
# These two were abbreviations in the first release, and name a column's role in the second.
_ROLES = ("--day", "--season")


def spelled_out(arguments: list[str]) -> list[str]:
    """The arguments, with each released abbreviation in full."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    words, rest = arguments[:end], arguments[end:]
    for release in RELEASED:
        flags = release.get(words[0], "").split() if words else []
        words = [_in_full(*pair, flags) for pair in zip(words, [*words[1:], "-"], strict=False)]
    return words + rest


def _in_full(word: str, following: str, flags: Collection[str]) -> str:
    start, sign, value = word.partition("=")
    meant = [flag for flag in flags if start.startswith("--") and flag.startswith(start)]
    if len(meant) != 1 or (start in _ROLES and _names_a_column(value if sign else following)):
        return word
    return meant[0] + sign + value


def _names_a_column(value: str) -> bool:
    """As opposed to another flag, a formula or a date."""
    is_date = any(word[:1].isdigit() for word in value.replace("-", " ").split())
    return not (value.startswith("-") or "~" in value or is_date)
