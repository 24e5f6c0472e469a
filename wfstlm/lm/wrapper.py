"""The base of models that wrap one other model and pass its capabilities on."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

from wfstlm.lm import operations
from wfstlm.lm.capabilities import Adaptable, RunsInBulk, Tunable
from wfstlm.lm.protocol import LanguageModel, Query


class Wrapper(Adaptable, Tunable, RunsInBulk):
    """A model on top of `base`. It adapts, is tuned and runs on a device if `base` does."""

    def __init__(self, base: LanguageModel) -> None:
        self.base, self.vocabulary = base, base.vocabulary
        self.query_size, self.shard_tokens = base.query_size, operations.shard_tokens(base)

    @abstractmethod
    def around(self, base: LanguageModel) -> LanguageModel:
        """Make the same wrapper around another model with the same vocabulary."""

    @property
    def unknown_logprob(self) -> float:
        return self.base.unknown_logprob

    def has_capability(self, capability: type) -> bool:
        if capability in (Adaptable, Tunable, RunsInBulk):
            return self.base.has_capability(capability)
        return super().has_capability(capability)

    def adapted(self, query: Query) -> LanguageModel:
        return self._with_base(operations.adapted(self.base, query))

    def setting_choices(self) -> Mapping[str, Sequence[float]]:
        return operations.setting_choices(self.base)

    def with_settings(self, settings: Mapping[str, float]) -> LanguageModel:
        return self._with_base(operations.with_settings(self.base, settings))

    def on_device(self, precision: str, device: str) -> LanguageModel:
        return self._with_base(operations.on_device(self.base, precision, device))

    def _with_base(self, base: LanguageModel) -> LanguageModel:
        return self if base is self.base else self.around(base)
