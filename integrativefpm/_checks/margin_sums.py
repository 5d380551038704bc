"""Notes on margins that were adjusted because they do not add up, or that are not used."""

from collections.abc import Mapping, Sequence

from .._messages import Note, listing

# Figures with a sum below this are more likely percentages that went wrong than counts of people.
LEAST_POPULATION = 200


def rescaled_notes(name: str, total: float, whole: int, beyond_usual: bool) -> list[Note]:
    """A note if a margin's shares sum to `total` instead of `whole`, which is 1 or 100.

    It is a warning if the miss is `beyond_usual`: rounding could explain it, since the margin has
    many levels, but so could a level that was left out.
    """
    if abs(total / whole - 1) < 1e-6:
        return []
    text = f"The margin {name!r} sums to {total:g}, and was scaled to sum to {whole}."
    if beyond_usual:
        text += " That may be rounding, but check that it lists every level once."
    return [Note(text, serious=beyond_usual, kind="margins reconciled")]


def sizes_note(sizes: str, serious: bool) -> Note:
    """That margins in counts have slightly different sums, which `sizes` lists in words."""
    text = f"Margins were scaled to the first one's size: {sizes}."
    return Note(text, serious, kind="margins reconciled")


def few_units_notes(counts: Mapping[str, float]) -> list[Note]:
    """A warning for each margin that was read as counts, though its sum is near to 100.

    `counts` has the sums of the margins that stand beside others in shares.
    """
    text = (
        "The margin {!r} sums to {:g}, which is not 100, so it was read as counts. If it has "
        "percentages, list every level once."
    )
    return [
        Note(text.format(name, count), serious=True, kind="margin sum")
        for name, count in counts.items()
        if count < LEAST_POPULATION
    ]


def reconciled_note(
    names: Sequence[str], figures: str, scaled: str, inferred: bool, serious: bool
) -> Note:
    """That two margins were made to agree, by changing the one named `scaled`.

    `figures` gives their largest difference in words. `inferred` says that the margins are nested,
    and that nonprob lacks some of the finer levels, whose parents had to be guessed.
    """
    text = (
        f"The margins {names[0]!r} and {names[1]!r} disagree slightly: {figures}. {scaled!r} was "
        "scaled to agree with the other."
    )
    if inferred:
        text += " The cause may be only that no row shows where the levels that nonprob lacks lie."
    return Note(text, serious, kind="margins reconciled")


def unused_margin_notes(unused: Sequence[str], partly_used: Sequence[str]) -> list[Note]:
    """Notes on the margins that no term uses, and on joint tables whose cells no term uses.

    They are not warnings, because one file of margins often serves several formulas.
    """
    texts = []
    if unused:
        texts.append(
            f"The margin of {listing(unused)} was not used: no term of the formula takes its "
            "target from there."
        )
    for name in partly_used:
        texts.append(
            f"The totals of the joint margin {name!r} were used, but not its cells. To "
            f"match those too, write {name.replace(':', ' * ')}."
        )
    return [Note(text, kind="unused margin") for text in texts]
