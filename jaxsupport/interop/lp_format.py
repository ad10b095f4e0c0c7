"""What HiGHS needs around its reader of CPLEX's LP format.

In that format any new word is a new variable, so a slip of the keyboard is often valid syntax: `2,5x` is
twice a variable called `,5x`.
"""

import re

import numpy as np

from jaxsupport.interop import lp_names
from jaxsupport.interop.mps import USER_CUTS

_TYPESET = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
    }
)
_KEYWORD = re.compile(r"st\.?|s\.t\.|bounds?|gen(erals?)?|integers?|bin(ary|aries)?|semis?", re.IGNORECASE)
_LINE = re.IGNORECASE | re.MULTILINE
_ROWS = re.compile(r"^[ \t]*(subject to|such that|st\.?|s\.t\.)(?!\S)", _LINE)
_MORE_ROWS = re.compile(
    r"^[ \t]*(lazy[ \t]+constraints([ \t]+[123])?|(?P<cuts>user[ \t]+cuts))[ \t]*$", _LINE
)
_END = re.compile(r"^[ \t]*end[ \t]*$", _LINE)
_SECTION = re.compile(rf"^[ \t]*(subject to|such that|end|{_KEYWORD.pattern})[ \t]*$", _LINE)
_GUROBI = "\\ LP format - for model browsing"
"""How a comment begins at the top of each file that Gurobi writes."""
_REFUSED_NAMES = {
    r"^,\d": "write a decimal point, and no thousands separator",
    "[\N{HYPHEN}-\N{HORIZONTAL BAR}]": "if its dash is a minus, type it as '-'",
    "^[\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}]": "write a product as '2 x'",
}
_DOUBTFUL_NAMES = {
    r"/[\d.]+$": "the LP format has no division",
    "^%": "the LP format has no percentages",
    r"^\(|^[^(]*\)|\([^)]*$": "parentheses do not group terms in the LP format, and a name ends at a space",
    "[\N{SUPERSCRIPT TWO}\N{SUPERSCRIPT THREE}]$": "it is not a power",
}


def plain(text: str) -> tuple[str, list[str]]:
    """`text` in the characters and sections that HiGHS knows, and what its user should be told."""
    if re.search(r"^[ \t]*(max|min)(imi[sz]e)?[ \t]*:[^\n\\<>=]*;", text, re.IGNORECASE | re.MULTILINE):
        raise ValueError("this is lp_solve's LP format; expected CPLEX's. Have lp_solve write it as MPS")
    code = re.sub(r"\\.*", "", text.translate(_TYPESET))
    if end := _END.search(code):
        if _SECTION.search(code, end.end()):
            raise ValueError("there is more of a model after End; a file holds one model")
        code = code[: end.end()]
    notes = [USER_CUTS] * any(section["cuts"] is not None for section in _MORE_ROWS.finditer(code))
    if not _ROWS.search(code):
        code = _MORE_ROWS.sub("Subject To", code, count=1)
    code, doubts = lp_names.hidden(_MORE_ROWS.sub("", code), spaced=_GUROBI in text)
    return code, notes + doubts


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
