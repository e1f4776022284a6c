"""The tables and the critical-difference diagram of `harcube compare`."""

from collections.abc import Mapping
from typing import Any

from harcube.analysis.cells import level_text
from harcube.analysis.words import metric_words
from harcube.report.charts import rank_diagram
from harcube.report.markup import Section, figure
from harcube.report.tables import number, table


def paired_tests(result: Mapping[str, Any]) -> Section:
    """The section for what `compare_levels` or `compare_cubes` gives."""
    by = result.get("by", "cube")
    metric = metric_words(result["metric"])
    means = [
        [level_text(row["level"]), number(row["mean"]), str(len(row["by_subject"]))]
        for row in result["levels"]
    ]
    pairs = [
        [
            *(level_text(row[side]) for side in "ab"),
            number(row["difference"], "+.3f"),
            *(number(end, "+.3f") for end in row["interval"] or (None, None)),
            *(number(row[name], "#.2g") for name in ("p", "p_holm")),
        ]
        for row in result["pairs"]
    ]
    header = ["a", "b", "a − b", "95% from", "to", "p", "p (Holm)"]
    note = "Paired by subject, with Wilcoxon's two-sided signed-rank test."
    blocks = [
        figure(f"Mean {metric} of a subject by {by}", table([by, metric, "subjects"], means)),
        figure(f"Differences in {metric} by {by}", table(header, pairs, text_columns=2), note=note),
    ]
    if test := result["friedman"]:
        ranks = {level_text(row["level"]): row["rank"] for row in test["ranks"]}
        groups = [[*map(level_text, group)] for group in test["groups"]]
        note = (
            f"Friedman's p = {test['p']:.2g}. A bar joins levels that the corrected tests cannot tell apart."
        )
        blocks.append(figure(f"Critical difference by {by}", rank_diagram(ranks, groups), note=note))
    return Section("Comparison", f"Paired tests by {by}", "", blocks)
