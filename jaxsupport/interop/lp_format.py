"""What HiGHS needs around its reader of CPLEX's LP format.

In that format any new word is a new variable, so a slip of the keyboard is often valid syntax: `2,5x` is
twice a variable called `,5x`.
"""

import re

import numpy as np

# HiGHS takes the brackets of an indexed name, x[1,2], for quadratic terms. It is shown these instead.
_OPEN, _CLOSE = "\N{MATHEMATICAL LEFT WHITE SQUARE BRACKET}", "\N{MATHEMATICAL RIGHT WHITE SQUARE BRACKET}"
_TYPESET = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
    }
)
_KEYWORD = re.compile(r"st\.?|s\.t\.|bounds?|gen(erals?)?|integers?|bin(ary|aries)?|semis?", re.IGNORECASE)
_REFUSED_NAMES = {
    r"^,\d": "write a decimal point, and no thousands separator",
    "[\N{HYPHEN}-\N{HORIZONTAL BAR}]": "if its dash is a minus, type it as '-'",
    "^[\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}]": "write a product as '2 x'",
}
_DOUBTFUL_NAMES = {
    r"/[\d.]+$": "the LP format has no division",
    "^%": "the LP format has no percentages",
    "[\N{SUPERSCRIPT TWO}\N{SUPERSCRIPT THREE}]$": "it is not a power",
}


def plain(text: str) -> str:
    """`text` in the characters that HiGHS knows."""
    if re.search(r"^[ \t]*(max|min)(imi[sz]e)?[ \t]*:[^\n\\<>=]*;", text, re.IGNORECASE | re.MULTILINE):
        raise ValueError("this is lp_solve's LP format; expected CPLEX's. Have lp_solve write it as MPS")
    return re.sub(r"(?<=\w)\[([\w,.]+)\]", rf"{_OPEN}\1{_CLOSE}", text.translate(_TYPESET))


def restored(text: str) -> str:
    """A name or a message from HiGHS, with the file's own brackets."""
    return text.replace(_OPEN, "[").replace(_CLOSE, "]")


def check_names(text: str, variables: list[str], only_bounded: np.ndarray) -> list[str]:
    """Refuse a variable that is surely a slip, and return a warning for each kind that may be one."""
    for name in variables:
        if _KEYWORD.fullmatch(name) and re.search(rf"^[ \t]*{re.escape(name)}\b", text, re.MULTILINE):
            raise ValueError(
                f"the variable {name!r} begins a line, where it is a section's keyword; rename it"
            )
        for pattern, advice in _REFUSED_NAMES.items():
            if re.search(pattern, name):
                raise ValueError(f"{name!r} would be read as one variable's name; {advice}")
    notes = [
        f"{variables[j]!r} has a bound but is in no row and has no cost; is its name misspelt?"
        for j in np.flatnonzero(only_bounded)[:1]
    ]
    for pattern, reason in _DOUBTFUL_NAMES.items():
        if found := [name for name in variables if re.search(pattern, name)]:
            notes.append(f"{found[0]!r} is read as one variable's name: {reason}")
    return notes
