"""One table, saved in the ways that people and spreadsheets save it."""

import re


def _cells(text, change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


def _header(text, change):
    header, _, rest = text.partition("\n")
    return change(header) + "\n" + rest


def _decimal_commas(text, separator):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", separator))


ENCODINGS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16_big_unmarked": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old_mac": lambda text: text.replace("\n", "\r").encode(),
    "no_last_line_end": lambda text: text.rstrip("\n").encode(),
}

TABLES = {
    **ENCODINGS,
    "blank_rows": lambda text: (text.replace("\n", "\n \n") + ",,\n").encode(),
    "semicolons": lambda text: _decimal_commas(text, ";").encode(),
    "tabs_utf16": lambda text: _decimal_commas(text, "\t").encode("utf-16"),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "quoted_decimal_commas": lambda text: _cells(
        text, lambda cells: [f'"{cell.replace(".", ",")}"' for cell in cells]
    ).encode(),
    "title_in_code_page": lambda text: ("Messung Zürich\nExport,heute\n\n" + text).encode("cp1252"),
    "excel_hint": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "units_row": lambda text: _header(text, lambda names: f"{names}\n[s]{',-' * names.count(',')}").encode(),
    "capitals": lambda text: _header(text, str.upper).encode(),
    "numpy_header": lambda text: ("# " + text).encode(),
    "reversed": lambda text: _cells(text, reversed).encode(),
    "padded": lambda text: _cells(text, lambda cells: [f" {cell} " for cell in [*cells, ""]]).encode(),
    "fenced": lambda text: f"```csv\n{text}```\n".encode(),
    "typographic_minus": lambda text: text.replace(",-", ",−").encode(),
}


def saved(folder, content, name="file.txt"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
