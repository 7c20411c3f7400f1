"""Plain text, such as a user's label, written so that Markdown, LaTeX or matplotlib shows it as it is."""

from __future__ import annotations

import re
import unicodedata

_LATEX = {character: "\\" + character for character in "&%_#${}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',  # the default text font has no straight double quote
    "−": "$-$",
}
# pdfLaTeX stops at a Greek letter in text. Unicode's names are those of the macros, but for its spelling of lambda.
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _LATEX[_letter] = f"$\\{_name.title() if _letter.isupper() else _name.lower()}$"


def for_latex(text: str) -> str:
    text = " ".join(text.split()).translate(str.maketrans(_LATEX))
    text = re.sub(r"([-',])(?=\1)", r"\1{}", text)  # a pair would become a dash or a quotation mark
    # At the start of a row, these would be read as an argument of the \\ or the rule before it.
    return "{}" + text if text.startswith(("[", "*")) else text


def for_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(text.split()))


def for_matplotlib(text: str) -> str:
    """Dollars would start mathematics, and a legend leaves out a label that starts with an underscore."""
    return (" " + text if text.startswith("_") else text).replace("$", r"\$")
