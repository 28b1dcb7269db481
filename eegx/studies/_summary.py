"""The top of a study's report: every main score with its chance level, test access and findings."""

import pandas as pd

from eegx.evaluation.access import MEANINGS
from eegx.report.page import Page
from eegx.report.sections import add_findings
from eegx.report.wording import percent
from eegx.studies._study import Study, in_plain_words


def add_summary(page: Page, study: Study) -> None:
    page.heading("Summary")
    add_findings(page, study.findings)
    rows = [
        {
            "Score": in_plain_words(score["name"]),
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
    if study.skipped:
        page.items(study.skipped)
