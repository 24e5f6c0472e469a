"""Reporting the bad utterances of a command."""

from wfstlm.runtime.errors import log, some


class Failures:
    """Reports bad utterances. A run of them with one cause, as from wrong tokens, gets one line."""

    def __init__(self, named: int = 3) -> None:
        self.count = 0
        self._named = named
        self._run: list[Exception] = []

    def add(self, error: Exception) -> None:
        cause = error.__cause__
        if self._run and (cause is None or str(self._run[0].__cause__) != str(cause)):
            self.close()
        self._run.append(error)
        self.count += 1

    def close(self) -> None:
        if self._run:
            first, *rest = self._run
            places = [str(each).removesuffix(f": {each.__cause__}") for each in rest]
            log.error("%s%s", first, f" (likewise {some(places, self._named)})" if rest else "")
            self._run = []
