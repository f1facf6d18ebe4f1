"""The cells and tables of the report."""
from statistics import median

NONE = "-"


def middle(values, form):
    values = [value for value in values if value is not None]
    return format(median(values), form) if values else NONE


def with_spread(values, form):
    if not values:
        return NONE
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def table(heading, columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return [f"## {heading}", "", *("| " + " | ".join(map(str, line)) + " |" for line in lines), ""]


def verdict(meets_target, meets_aim=False):
    if not meets_target:
        return "missed"
    return "met, and the aim" if meets_aim else "met"
