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
    **dict(zip("–—‘’“”…", ("--", "---", "`", "'", "``", "''", r"\dots{}"), strict=True)),
    **{symbol: symbol for symbol in "€£¥°§"},
}
_SYMBOLS = "αβγδεζηθικλμνξπρςστυφχψωϑϕϵΓΔΘΛΞΠΣΥΦΨΩ−×·≤≥≠≈∞∂∇→"
_NAMES = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau
    upsilon varphi chi psi omega vartheta phi epsilon Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
    mathord- times cdot leq geq neq approx infty partial nabla to"""
_MATHEMATICS = {symbol: "\\" + name for symbol, name in zip(_SYMBOLS, _NAMES.split(), strict=True)}
_MATHEMATICS |= {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_NOT_IN_THE_DEFAULT_FONT = "ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ"


def escape(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(c: str) -> str:
    """pdfLaTeX stops at any character that it has not been told about, so each is one that it knows, or its number."""
    if unicodedata.category(c)[0] in "CZ":
        return " "
    if c in _COMMANDS or c.isascii():
        return _COMMANDS.get(c, c)
    if c in _MATHEMATICS:
        return f"${_MATHEMATICS[c]}$"
    if "À" <= c <= "ſ" and c not in _NOT_IN_THE_DEFAULT_FONT:
        return c
    if (plain := unicodedata.normalize("NFKC", c)) != c:  # ², ₀, the micro sign, a bold or italic letter
        form = _SCRIPTS.get(unicodedata.decomposition(c).partition(" ")[0])
        return f"{form}{{{escape(plain)}}}" if form else escape(plain)
    return f"{{[}}U+{ord(c):04X}{{]}}"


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
