"""The audit's verdicts, which the overview shows too."""

from pathlib import Path

import pandas as pd
from IPython.display import DisplayHandle

from dichofuse.report import markup, show
from dichofuse.study.locations import write_text

YES = "Replicates"
CORRECTED = "Replicates once corrected"
PARTLY = "Partly replicates"
BORDERLINE = "Borderline"
NO = "Does not replicate"
UNCHECKED = "Not checked"


class Verdicts:
    """One row per claim. The texts are Markdown."""

    def __init__(self) -> None:
        self.rows: dict[str, dict[str, str]] = {}

    def add(self, claim: str, paper: str, ours: str, verdict: str, link: str) -> None:
        """``link`` is a page, or an anchor on the audit's own."""
        link = f"04_audit.html{link}" if link.startswith("#") else link
        self.rows[claim] = {"paper": paper, "ours": ours, "verdict": verdict, "link": link}

    def save(self, folder: str | Path) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(self.rows, "index").rename_axis("claim").reset_index()
        write_text(Path(folder, "verdicts.csv"), table.to_csv(index=False))
        return table


def show_verdicts(table: pd.DataFrame, caption: str, at: DisplayHandle | None = None) -> None:
    def verdict(text: str) -> markup.Html | str:
        return markup.Html(f"<mark>{text}</mark>") if text in (NO, PARTLY) else text

    columns = {
        "claim": [markup.inline(f"[{row.claim}]({row.link})") for row in table.itertuples()],
        "the paper says": [markup.inline(text) for text in table["paper"]],
        "we get": [markup.inline(text) for text in table["ours"]],
        "verdict": [verdict(text) for text in table["verdict"]],
    }
    show.table(pd.DataFrame(columns), caption, style="prose", at=at)
