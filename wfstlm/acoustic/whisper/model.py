"""Whisper as an `AttentionModel`."""

from collections.abc import Sequence

from wfstlm.acoustic.precisions import Export, load_in_precision
from wfstlm.acoustic.whisper.encoding import FRAME, RATE, encode
from wfstlm.acoustic.whisper.onnx_network import OnnxNetwork, load_export
from wfstlm.acoustic.whisper.steps import Encoded, Network, WhisperSteps
from wfstlm.acoustic.whisper.torch_network import TorchNetwork
from wfstlm.graph.token_files import split_language
from wfstlm.runtime.errors import WfstlmError, error_at
from wfstlm_kernels.core.jit import FloatArray


class WhisperModel:
    """A Whisper checkpoint on one device. Threads may share one."""

    rate = RATE
    frame_seconds = FRAME / RATE

    def __init__(self, name: str, network: Network) -> None:
        self.name, self.network, settings = name, network, network.settings
        self.uses_torch = isinstance(network, TorchNetwork)
        self.window_seconds = settings.frames * FRAME / RATE
        self.pieces: Sequence[bytes] = [text.encode("latin-1") for text in settings.pieces]
        self.end = settings.end
        self.most_pieces = settings.most_pieces
        self._language = settings.language
        self._language = self.language_code(split_language(name)[1])

    def language_code(self, language: str | None) -> str | None:
        """Check a language's code or English name, and return its code.

        For None it is the language that the model was named with or fine-tuned for, if any.
        """
        try:
            return self._language if language is None else self.network.settings.code(language)
        except WfstlmError as error:
            raise error_at(self.name, str(error)) from None

    def encode(self, samples: FloatArray) -> Encoded:
        """Run the encoder over one window of mono samples at `rate`."""
        return encode(self.network, samples)

    def start_encoded(self, windows: Sequence[Encoded], language: str | None) -> WhisperSteps:
        """Read the prompt for one or more results of `encode`, which may be used again."""
        return WhisperSteps(self.network, windows, self.language_code(language))

    def start(self, windows: Sequence[FloatArray], language: str | None) -> WhisperSteps:
        """Encode windows of mono samples, and read the prompt. None detects each one's language."""
        language = self.language_code(language)
        return self.start_encoded([self.encode(samples) for samples in windows], language)


def _export(network: TorchNetwork) -> Export[OnnxNetwork]:
    from wfstlm.acoustic.whisper.exporting import export_int8

    return export_int8(network)


def load_whisper(name: str, device: str = "cpu", precision: str = "auto") -> WhisperModel:
    """Load a Whisper model, by name or folder, to run on `device` in one of the `PRECISIONS`."""
    network: Network = load_in_precision(
        name, device, precision, TorchNetwork, load_export, _export
    )
    return WhisperModel(name, network)
