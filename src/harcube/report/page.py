"""A cube as one HTML file that needs no network."""

import numpy as np
import xarray as xr
from markupsafe import Markup

from harcube.analysis import best, cells
from harcube.analysis.losses import losses
from harcube.analysis.words import counted, duration_words, metric_words
from harcube.report import comparisons, effects, learned, mistakes, record, representations, scores, terms
from harcube.report.charts import bar_chart
from harcube.report.markup import Section, card, element, key_figure
from harcube.report.templating import asset, fill


def render(cube: xr.Dataset) -> str:
    """The report of a cube: the answer in plain words, then each section that applies."""
    cube = cube.compute()
    found = best.answer(cube)
    return fill(
        "page.html",
        name=cube.attrs.get("name", "study"),
        description=cube.attrs.get("description", ""),
        facts=_facts(cube, found),
        simulated=cube.attrs.get("simulated", False),
        headline=best.best_sentence(found) if found else "No cell has a score.",
        certainty=best.certainty_sentences(found) if found else [],
        cards=_cards(found) if found else [],
        losses=[loss.sentence(found.metric) for loss in losses(cube)] if found else [],
        caveats=best.caveats(cube, found),
        sections=sections(cube, found),
        style=asset("style.css"),
        script=asset("table.js"),
    )


def sections(cube: xr.Dataset, found: best.Answer | None) -> list[Section]:
    """The sections that apply to this cube."""
    results = _sections(cube, found) if found else []
    every = [*results, record.unfinished(cube), terms.terms(cube), record.provenance(cube)]
    return [section for section in every if section.blocks]


def _sections(cube: xr.Dataset, found: best.Answer) -> list[Section]:
    return [
        effects.effects(found),
        effects.situations(cube, found),
        effects.transfer(cube, found),
        effects.interactions(found),
        comparisons.ranks(found),
        effects.anova(cube, found),
        scores.costs(found),
        scores.all_cells(cube, found),
        comparisons.activities(found),
        scores.confusions(found),
        scores.subjects(found),
        scores.positions(found),
        mistakes.mistakes(cube),
        scores.rejection(cube),
        learned.features(cube),
        learned.prototypes(cube, found),
        learned.components(cube, found),
        representations.dimensions(cube),
        representations.timelines(cube),
    ]


def _facts(cube: xr.Dataset, found: best.Answer | None) -> list[str]:
    facts = [" + ".join(cube.attrs.get("data", {})), counted(cells.is_ok(cube).size, "cell")]
    if found:
        facts.append(counted(found.subjects, "subject") if found.subjects else "")
        protocol = cells.document(found.cube, "settings", found.best).get("protocol")
        facts.append(f"protocol {protocol}" if protocol and "protocol" not in found.conditions else "")
    return [fact for fact in facts if fact]


def _cards(found: best.Answer) -> list[Markup]:
    cards = [_choice_card(found, found.best, "Best choice" if found.choice(found.best) else "Score", "lead")]
    if found.cheapest is not None:
        cards.append(_choice_card(found, found.cheapest, f"Cheapest within {best.NEARLY_AS_GOOD} of it", ""))
    elif sentence := best.cheapest_sentence(found):
        cards.append(
            card("Cheapest nearly as good", element("p", "The same", class_="big"), element("p", sentence))
        )
    if len(found.shares) > 1:
        names = list(found.shares)
        shares = list(found.shares.values())
        chart = bar_chart(names, shares, [f"{share:.0%}" for share in shares], "share of variance", width=280)
        cards.append(card("Matters most", element("p", names[0], class_="big"), chart))
    return cards


def _choice_card(found: best.Answer, index: cells.Index, title: str, kind: str) -> Markup:
    caption = metric_words(found.metric)
    if np.isfinite(found.costs_us[index]):
        caption += f", at {duration_words(found.costs_us[index])} a window"
    levels = (
        element("dt", name) + element("dd", text, element("p", terms.meaning(name, text), class_="small"))
        for name, level in found.choice(index).items()
        for text in [cells.level_text(level)]
    )
    return card(title, key_figure(f"{found.scores[index]:.3f}", caption), element("dl", *levels), kind=kind)
