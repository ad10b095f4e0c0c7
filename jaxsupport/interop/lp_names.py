"""Names in an LP file that hold characters of the format's own syntax.

The format forbids them, but Gurobi writes its users' names as they are: `ship[New-York,1]`, `x(-1)`,
`ship_New-York`. HiGHS would split these at the operators, so it is shown stand-ins for those characters.
"""

import re

_SYNTAX = "[]+-*/^:<>="
_HIDE = {ord(character): 0xE000 + ord(character) for character in _SYNTAX}  # Unicode's private area
_SHOW = {stand_in: character for character, stand_in in _HIDE.items()}

_NAME = r"[^\s\[\]+\-*^:<>=]"
"""One character of a name."""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_INDEX = r"\[[^\s\[\]]*\]|\((?:[^\s()]|\([^\s()]*\))*\)"
_INDEXED = re.compile(rf"{_NUMBER}|(?P<name>(?!\(){_NAME}(?:{_INDEX}|{_NAME})*)")
_CHAIN = re.compile(rf"{_NUMBER}(?!{_NAME})|(?P<chain>{_NAME}+(?:[+-]{_NAME}+)*)(?P<label>[ \t]*:)?")
"""A number, or else names and terms with signs but no spaces between them."""
_DECLARATIONS = re.compile(
    r"^[ \t]*(bounds?|gen(erals?)?|integers?|bin(ary|aries)?)[ \t]*$", re.IGNORECASE | re.MULTILINE
)
_SYMBOLS = re.compile(r"(\d*[^\W\d]_?\d*\+?)+")
"""A sum such as `x+2y1`, which nobody would choose for a name."""


def hidden(text: str, spaced: bool) -> tuple[str, list[str]]:
    """`text`, which has no comments, with the syntax inside names hidden; and a warning if in doubt.

    Args:
        text: The model.
        spaced: Whether its writer is known to put spaces round every operator.
    """
    text = _INDEXED.sub(_hide_indices, text)
    text = _CHAIN.sub(lambda m: m["chain"].translate(_HIDE) + m["label"] if m["label"] else m[0], text)
    chains = [m for m in _CHAIN.finditer(text) if m["chain"] and m[0].lower() != "semi-continuous"]
    # A coefficient or a comparison with no space beside it shows that the chain is arithmetic.
    compact = [m for m in chains if m[0][0].isdigit() or text.startswith(tuple("<>="), m.end())]
    known = {part for m in compact for part in _parts(m[0])} | {m[0] for m in chains}
    arithmetic = {m[0] for m in compact}
    joined = [m for m in chains if re.search("[+-]", m[0]) and m[0] not in arithmetic]
    doubtful = [m for m in joined if not known >= _parts(m[0]) and not _SYMBOLS.fullmatch(m[0])]

    declarations = _DECLARATIONS.search(text)
    declared = [m for m in joined if declarations and m.start() > declarations.end()]
    with_coefficient = set(re.findall(rf"\s{_NUMBER}[ \t]+(\S+-\S+)", "" if compact else text))
    if evidence := (joined if spaced else declared or [m for m in doubtful if m[0] in with_coefficient]):
        names = {m[0] for m in joined}
        text = _CHAIN.sub(lambda m: m[0].translate(_HIDE) if m[0] in names else m[0], text)
        advice = "is read as one name, and so is every word like it. If it is arithmetic, space out its signs"
        return text, [] if spaced else [f"{restored(evidence[0][0])!r} {advice}"]
    advice = "is read as a sum or a difference. If it is one name, rename it, or save the model as MPS"
    return text, [f"{restored(m[0])!r} {advice}" for m in doubtful[:1]]


def restored(text: str) -> str:
    """A name or a message from HiGHS, in the file's own characters."""
    return text.translate(_SHOW)


def _hide_indices(match: re.Match[str]) -> str:
    return re.sub(_INDEX, lambda index: index[0].translate(_HIDE), match[0]) if match["name"] else match[0]


def _parts(chain: str) -> set[str]:
    """The variables in a chain, if it is arithmetic."""
    return {name for name in re.findall(rf"(?:{_NUMBER})?({_NAME}*)", chain) if name}
