"""Markdown tables, as the docs hold them."""


def table(heads, rows):
    lines = [" | ".join(map(str, row)) for row in (heads, *rows)]
    lines = [f"| {line} |" for line in lines]
    return "\n".join([lines[0], "|" + "---|" * len(heads), *lines[1:]]) + "\n"


def print_table(heads, rows):
    print(table(heads, rows), flush=True)
