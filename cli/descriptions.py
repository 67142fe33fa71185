"""How a file is read, in the words that `check` and `init` share."""

from quantfactor.errors import first_few

from ..sources import Layout

_NAMES_SHOWN = 12


def describe_columns(layout: Layout) -> list[str]:
    """The part of each column, the reasons for the choices, and why the other columns have none."""
    roles = {role: getattr(layout, role) for role in ("entity", "date", "value", "weight")}
    lines = []
    if any(roles.values()):
        lines.append("columns: " + ", ".join(f'{role} "{name}"' for role, name in roles.items() if name))
    lines += [f"why: {reason}" for reason in layout.reasons]
    for why in dict.fromkeys(layout.ignored.values()):
        unused = [name for name, reason in layout.ignored.items() if reason == why]
        lines.append(f"not used ({why}): {first_few(unused, _NAMES_SHOWN)}")
    return lines
