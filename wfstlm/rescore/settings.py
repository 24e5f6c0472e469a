"""Choosing the settings of models that adapt, such as how many documents they retrieve."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from wfstlm.lattice.weights import Weights
from wfstlm.lm import operations
from wfstlm.lm.protocol import LanguageModel
from wfstlm.rescore.scored import Scored
from wfstlm.runtime.errors import log, require

Settings = tuple[dict[str, float], ...]


def with_settings(models: Sequence[LanguageModel], weights: Weights | None) -> list[LanguageModel]:
    """Give the models with the settings that `weights` holds for them."""
    settings = weights.model_settings if weights else ()
    require(
        len(settings) in (0, len(models)),
        f"the settings are for {len(settings)} models, not {len(models)}",
    )
    for number, (model, values) in enumerate(zip(models, settings, strict=False), 1):
        unknown = values.keys() - operations.setting_choices(model).keys()
        require(not unknown, f"model {number} has no setting {min(unknown, default='')}")
    return [
        operations.with_settings(model, values)
        for model, values in zip(models, settings, strict=False)
    ] or list(models)


def best_settings(
    models: Sequence[LanguageModel],
    score: Callable[[list[LanguageModel]], list[Scored]],
    errors: Callable[[list[Scored]], int],
) -> Settings:
    """Choose the models' settings. Each is varied alone, and one pass scores all variants.

    `score` must give the same hypotheses for any models, and `errors` the count at the best
    weights.
    """
    trials = [
        (index, name, value)
        for index, model in enumerate(models)
        for name, values in operations.setting_choices(model).items()
        for value in values
    ]
    if not trials:
        return ()
    scored = score(
        [
            *models,
            *(operations.with_settings(models[i], {name: value}) for i, name, value in trials),
        ]
    )

    def errors_with(rows: list[int]) -> int:
        return errors([replace(each, costs=each.costs[rows]) for each in scored])

    usual = list(range(len(models)))
    least = dict.fromkeys((trial[:2] for trial in trials), errors_with(usual))
    chosen: Settings = tuple({} for _ in models)
    for row, (index, name, value) in enumerate(trials, len(models)):
        count = errors_with([row if other == index else other for other in usual])
        if count < least[index, name]:
            least[index, name], chosen[index][name] = count, value
    log.info("settings: %s", ", ".join(map(str, chosen)))
    return chosen
