"""The description of how a file is read, which `check` and `init` both print."""

from quantfactor.errors import first_few

from ..sources import Layout

_NAMES_SHOWN = 12


def describe_columns(layout: Layout) -> list[str]:
    """Lines that give each column's role, the reasons for the choices, and why the other columns are not used."""
    roles = {role: getattr(layout, role) for role in ("entity", "date", "value", "weight")}
    lines = []
    if any(roles.values()):
        lines.append("columns: " + ", ".join(f'{role} "{name}"' for role, name in roles.items() if name))
    lines += [f"why: {reason}" for reason in layout.reasons]
    for why in dict.fromkeys(layout.ignored.values()):
        unused = [name for name, reason in layout.ignored.items() if reason == why]
        lines.append(f"not used ({why}): {first_few(unused, _NAMES_SHOWN)}")
    return lines
