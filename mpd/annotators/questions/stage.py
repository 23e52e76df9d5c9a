"""The `questions` stage."""

from dataclasses import replace

from mpd.annotators.annotation import choose_panel
from mpd.annotators.panels.reading import DEFAULT_PANEL
from mpd.annotators.questions.drafting import draft_missing
from mpd.dataset.store import PathLike, Store
from mpd.engines.base import open_engine
from mpd.result import Result


def questions(
    dataset: PathLike,
    *,
    panel: PathLike = DEFAULT_PANEL,
    device: str | None = None,
    workers: int | None = None,
) -> Result:
    """Draft the questions that references lack. The result has a row per question.

    Args:
        panel: The panel whose drafter writes them.
    """
    engine = open_engine(workers=workers)
    chosen, _ = choose_panel(panel, None, device)
    with Store.writing(dataset) as store:
        result = draft_missing(store, chosen, engine)
        sources = store.pairs()[["reference_id", "source"]].drop_duplicates("reference_id")
        return replace(result, table=sources.merge(store.question_journal.read()))
