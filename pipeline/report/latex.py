"""A table as LaTeX, for \\input in a document that loads booktabs."""

import re
import unicodedata

from .tables import Cell, Table

_COMMANDS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    # After \\ or a rule, a bare [ or * would be read as that command's option.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{symbol: "\\" + symbol for symbol in "#$%&_{}"},
}


def escape(text: str) -> str:
    return "".join(_COMMANDS.get(c, " " if unicodedata.category(c)[0] in "CZ" else c) for c in text)


def to_latex(table: Table, caption: str) -> str:
    spans, rules, start = [], [], 1
    for title, width in table.groups:
        spans.append(rf"\multicolumn{{{width}}}{{c}}{{{escape(title)}}}")
        if title:
            rules.append(rf"\cmidrule(lr){{{start}-{start + width - 1}}}")
        start += width
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}.",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape(' '.join([caption, *table.notes]))}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}",
        r"\toprule",
        _line(spans),
        " ".join(rules),
        _line([escape(column) for column in table.columns]),
        r"\midrule",
        *(_line([escape(label.text), *map(_number, cells)]) for label, *cells in table.lines),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _number(cell: Cell) -> str:
    text = re.sub(r"^-", "$-$", escape(cell.text))
    parts = [text, cell.margin and rf"$\pm$ {cell.margin}", cell.remark and rf"\emph{{{escape(cell.remark)}}}"]
    return " ".join(filter(None, parts))
