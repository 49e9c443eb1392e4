"""Counts, lists and shares as they stand in the messages about a measurement."""

from mdmsim.array_types import Integer

_MOST_LISTED = 8


def counted(count: int, noun: str) -> str:
    """As in `1 reading` and `1,200 readings`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(first_items: list[str], total: int) -> str:
    """As in `a, b and c`, or `a, b, c and 9 more` if there are more in `total`."""
    items = list(first_items)
    if total > len(items):
        items.append(f"{total - len(items):,} more")
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def numbered(noun: str, numbers: Integer) -> str:
    """As in `detectors 2, 5 and 7 (counted from 0)`."""
    nouns = noun if len(numbers) == 1 else f"{noun}s"
    return f"{nouns} {listed([str(number) for number in numbers[:_MOST_LISTED]], len(numbers))} (counted from 0)"


def percent(share: float, decimals: int = 1) -> str:
    """As in `12.5%`. Beyond 1000% the digits say nothing."""
    return "over 1000%" if share > 10 else f"{share:.{decimals}%}"
