"""How firmly a latent-factor study found its factors: their number, the search's starts and the sampler's chains."""

from collections.abc import Iterator

from quantfactor.charts.factors import traces
from quantfactor.errors import counted
from quantfactor.models.latent.agreement import CLOSE_LOSS
from quantfactor.study.counts import NEAR_TIE

from .blocks import Block, Picture, Sentence
from .catalogue import StoredStudy
from .database import Database
from .words import sentences, share


def doubt_blocks(database: Database, study: StoredStudy) -> Iterator[Block]:
    [(n_fits, n_at_most, n_ties, n_rivals)] = database.ask(
        """
        SELECT (SELECT count(*) FROM fits WHERE $own), count(*) FILTER (name = 'most_factors' AND estimate = n_factors),
            count(*) FILTER (name = 'count_margin' AND estimate < $tie),
            count(*) FILTER (name = 'rival_loss' AND estimate < $close)
        FROM (FROM statistics WHERE $own AND name IN ('most_factors', 'count_margin', 'rival_loss')) AS own
        JOIN (FROM fits WHERE $own) AS fit
            ON own.window_end = fit.window_end AND own.quantile IS NOT DISTINCT FROM fit.quantile
        """,
        own=study.every_window,
        tie=NEAR_TIE,
        close=CLOSE_LOSS,
    ).rows.rows()
    doubts = {
        "The rule stopped at the most factors that it tries": n_at_most,
        "The number of factors was a near tie": n_ties,
        f"Another start found other factors within {share(CLOSE_LOSS)} of the loss": n_rivals,
    }
    if said := [f"{doubt} in {count:,} of {counted(n_fits, 'fit')}." for doubt, count in doubts.items() if count]:
        yield Sentence(sentences(*said))


def trace_blocks(database: Database, study: StoredStudy) -> Iterator[Block]:
    if study.settings.get("method") != "bayes":
        return
    for quantile in study.drawn:
        answer = database.ask(
            """
            SELECT term[strpos(term, ':') + 1:] AS parameter, split_part(method, ' ', 2)::INTEGER AS chain,
                split_part(term, ':', 1)::INTEGER AS draw, estimate AS value
            FROM statistics WHERE $own AND name = 'trace' AND quantile = $quantile ORDER BY ALL
            """,
            own=study.newest_window,
            quantile=quantile,
        )
        if answer:
            caption = (
                "The likelihood's scale, and the parameters whose chains agree least, in the newest window. Chains "
                "that have mixed overlap, and show no trend. Factors are as sampled, before any alignment."
            )
            yield Picture(f"The sampler's traces at quantile {quantile:g}", caption, answer, traces(answer.rows))
