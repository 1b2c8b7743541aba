"""Markdown output, and the goals that it ends with."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Goal:
    name: str
    measured: float
    limit: float
    form: str  # how to print the two, as for str.format
    is_least: bool = False

    def row(self) -> list[str]:
        is_met = self.measured >= self.limit if self.is_least else self.measured <= self.limit
        return [self.name, self.form.format(self.measured),
                f"at {'least' if self.is_least else 'most'} {self.form.format(self.limit)}",
                "met" if is_met else "**missed**"]


def print_section(title: str, text: str, header: Sequence[str],
                  rows: Sequence[Sequence[str]]) -> None:
    """The table's first column is aligned to the left, and the others to the right."""
    widths = [max(4, *map(len, column)) for column in zip(header, *rows)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    print(f"## {title}\n\n{text}\n" if text else f"## {title}\n")
    for row in (header, rule, *rows):
        cells = [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def print_goals(goals: Sequence[Goal]) -> None:
    if goals:
        print_section("Targets", "", ["Measure", "Hearth", "Target", "Result"],
                      [goal.row() for goal in goals])
