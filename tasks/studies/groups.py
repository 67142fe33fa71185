"""The grouping that a study's clusters are compared with, as it stood at each window's end."""

from collections.abc import Mapping, Sequence

import polars as pl

from quantfactor.errors import InputError, check_choice, suggest
from quantfactor.panel.rows.columns import raw_column

from ...warehouse.panels import PanelStore
from .plan import StudyPlan

Groups = Mapping[int, Mapping[str, str]]
_MOST_GROUPS = 100


def read_groups(setting: str | Mapping[str, Sequence[str]], plan: StudyPlan, store: PanelStore) -> Groups:
    """Each entity's group, by the position of the window's end."""
    if not isinstance(setting, str):
        return dict.fromkeys(plan.windows, _listed(setting, store.entities()))
    check_choice("evaluate.groups", setting, [*store.names, "exchange", "industry"])
    if setting in store.names:
        rows, group = store.read(plan.calendar, plan.windows, (), [setting]), pl.col(raw_column(setting))
    else:
        rows = store.read(plan.calendar, plan.windows, [setting])
        group = pl.col(setting) // 1000 if setting == "industry" else pl.col(setting)
    rows = rows.select("period", "entity", group=group.cast(pl.String).str.strip_suffix(".0")).drop_nulls()
    if plan.windows and not 0 < rows["group"].n_unique() <= _MOST_GROUPS:
        raise InputError(
            f'evaluate.groups is "{setting}", which takes {rows["group"].n_unique():,} values, and a grouping has 1 to '
            f'{_MOST_GROUPS}. Name a column of codes, or list the groups: groups = {{ banks = ["A", "B"], ... }}.'
        )
    parts = rows.sort("entity").partition_by("period", as_dict=True, include_key=False)
    return {end: dict(parts[end,].iter_rows()) if (end,) in parts else {} for end in plan.windows}


def _listed(setting: Mapping[str, Sequence[str]], available: Sequence[str]) -> dict[str, str]:
    groups, known = dict[str, str](), set(available)
    for group, entities in setting.items():
        for entity in entities:
            if entity not in known:
                raise InputError(f'evaluate.groups names "{entity}", which is no entity here. {suggest(entity, known)}')
            if groups.setdefault(entity, group) != group:
                raise InputError(f'evaluate.groups has "{entity}" in "{groups[entity]}" and in "{group}". Remove one.')
    return groups
