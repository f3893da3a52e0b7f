"""Reads the used-car prices of Chipman, George, McCulloch and Shively from a CSV file."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

SOURCE = "cars-mbart.csv in github.com/raypallavi/BNP-Computations"


def read_cars(path):
    """The columns `price` and `mileage`. The public copy stores mileage negated."""
    try:
        raw = Path(path).read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace").strip()
        if text.lower().startswith("sep="):  # A hint that spreadsheets write.
            text = text[5:].strip()
        separator = max(",;\t|", key=text.partition("\n")[0].count)
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, skipinitialspace=True)
    except (OSError, ValueError) as error:
        raise SystemExit(f"Cannot read {path}: {str(error).strip()}. Pass {SOURCE}.") from error
    table = table.rename(columns=lambda name: name.strip().lower()).dropna(how="all")
    columns = {}
    for name in ("price", "mileage"):
        if list(table.columns).count(name) != 1:
            raise SystemExit(f"{path} needs one column {name!r}, but has {list(table.columns)}.")
        cells = table[name].str.strip()
        if separator == ";":  # Such files mark decimals with a comma.
            cells = cells.str.replace(",", ".")
        numbers = columns[name] = pd.to_numeric(cells, errors="coerce").astype(float)
        if name == "mileage" and (numbers <= 0).mean() > 0.5:
            numbers = columns[name] = 0 - numbers
        bad = ~np.isfinite(numbers) | (numbers <= 0 if name == "price" else numbers < 0)
        if bad.any():
            row = bad.idxmax()
            raise SystemExit(
                f"{path} has the {name} {table[name][row]!r} in data row {row + 1}. Write a plain "
                "number with the same sign as the others, or remove the row."
            )
    if len(table) < 20 or columns["mileage"].nunique() < 2:
        raise SystemExit(f"{path} has too few rows or mileages to fit. Pass {SOURCE}.")
    return pd.DataFrame(columns).reset_index(drop=True)
