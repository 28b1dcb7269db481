"""The top of a study's report: every main score with its chance level, test access and findings."""

import pandas as pd

from eegx.evaluation.access import MEANINGS
from eegx.report.page import Page
from eegx.report.sections import add_findings
from eegx.report.wording import percent
from eegx.studies._study import Study, in_plain_words


def _as_title(name: str) -> str:
    return name[:1].upper() + name[1:]


def add_summary(page: Page, study: Study) -> None:
    page.heading("Summary")
    rows = [
        {
            "Score": _as_title(in_plain_words(score["name"])),
            "Accuracy": percent(score["accuracy"]),
            "Chance": percent(score["chance"]),
            "Test access": score["test_access"],
            "Findings": ", ".join(score["findings"]) or "none",
        }
        for score in study.scores
    ]
    used = [level for level in MEANINGS if any(score["test_access"] == level for score in study.scores)]
    meanings = " ".join(f"{level.capitalize()}: {MEANINGS[level]}." for level in used)
    page.table(pd.DataFrame(rows), f"Test access is what the method saw before it answered. {meanings}")
    if study.findings:
        page.paragraph(
            "A finding is something that can raise a score with no effect of the class. It concerns the "
            "scores that name it above. A study keeps its paper's protocol, so the options below are for "
            "`eegx evaluate` and `eegx audit`, on features of the same cube."
        )
    add_findings(page, study.findings)
    if study.skipped:
        page.items(study.skipped)
