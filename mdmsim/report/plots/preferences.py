"""The user's choice of the columns that make a plot's panels and its colours."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mdmsim.errors import InputError


@dataclass(frozen=True)
class Preferences:
    """Each field holds column names, or None to let mdmsim choose. With no columns for `panels` there is one panel."""

    panels: tuple[str, ...] | None = None
    colours: tuple[str, ...] | None = None

    @classmethod
    def of(cls, panels: str | Iterable[str] | None, colour: str | Iterable[str] | None) -> "Preferences":
        """Read the user's arguments, each of which names one column or several."""
        preferences = cls(_column_names("panels", panels), _column_names("colour", colour) or None)
        for column in preferences.panels or ():
            if column in (preferences.colours or ()):
                raise InputError(f"{column} cannot make both the panels and the colours. Name it for only one.")
        return preferences

    @property
    def columns(self) -> tuple[str, ...]:
        return (*(self.colours or ()), *(self.panels or ()))

    def check(self, settings: Sequence[str], subject: str) -> None:
        """Refuse a column that is not among the `settings` of the `subject`, which is a plot or a run."""
        public = [column for column in settings if not column.startswith("_")]
        for column in self.columns:
            if column not in public:
                role = "panels" if column in (self.panels or ()) else "colours"
                advice = f"Choose from {', '.join(public)}." if public else "Leave that choice out."
                raise InputError(f"'{column}' cannot make the {role} of {subject}. {advice}")

    def within(self, settings: Sequence[str]) -> "Preferences":
        """Return the preferences for a plot that has only these settings. It chooses for itself where none is left."""
        panels = tuple(column for column in self.panels or () if column in settings)
        colours = tuple(column for column in self.colours or () if column in settings)
        wants_one_panel = self.panels == ()
        return Preferences(panels if panels or wants_one_panel else None, colours or None)


def _column_names(argument: str, given: str | Iterable[str] | None) -> tuple[str, ...] | None:
    if given is None:
        return None
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",") if name.strip()]
    names = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} must be a column's name or a list of names, such as 'modes', not {given!r}.")
    return tuple(dict.fromkeys(names))
