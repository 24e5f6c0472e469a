"""WFST decoding and lattice rescoring with distilled language models.

The names below are the whole public interface; see docs/python.md. They load on first use, so
that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from wfstlm.decode.alignment import align as align
    from wfstlm.decode.batch import decode_speech as decode_speech
    from wfstlm.decode.decoder import Decoder as Decoder
    from wfstlm.decode.logits_processing import logits_processor as logits_processor
    from wfstlm.decode.stream import Stream as Stream
    from wfstlm.distill.variational import distill_ngram as distill_ngram
    from wfstlm.evaluate.analyses import Coverage as Coverage
    from wfstlm.evaluate.analyses import backoff_hits as backoff_hits
    from wfstlm.evaluate.analyses import error_coverage as error_coverage
    from wfstlm.evaluate.analyses import novel_coverage as novel_coverage
    from wfstlm.evaluate.analyses import oracle_by_n as oracle_by_n
    from wfstlm.evaluate.analyses import perplexity_by_threshold as perplexity_by_threshold
    from wfstlm.evaluate.analyses import perplexity_by_tokens as perplexity_by_tokens
    from wfstlm.evaluate.describe import describe as describe
    from wfstlm.evaluate.report import write_report as write_report
    from wfstlm.evaluate.significance import Comparison as Comparison
    from wfstlm.evaluate.significance import compare_systems as compare_systems
    from wfstlm.evaluate.wer import ErrorRate as ErrorRate
    from wfstlm.evaluate.wer import Scoring as Scoring
    from wfstlm.evaluate.wer import score_transcripts as score_transcripts
    from wfstlm.evaluate.wer import word_error_rate as word_error_rate
    from wfstlm.graph.build import build_graph as build_graph
    from wfstlm.graph.graph import Graph as Graph
    from wfstlm.graph.graph import load_graph as load_graph
    from wfstlm.lattice.consensus import confusion_network as confusion_network
    from wfstlm.lattice.consensus import mbr_path as mbr_path
    from wfstlm.lattice.determinize import determinize_lattice as determinize_lattice
    from wfstlm.lattice.drawing import draw_lattice as draw_lattice
    from wfstlm.lattice.formats.files import read_lattices as read_lattices
    from wfstlm.lattice.formats.files import write_lattices as write_lattices
    from wfstlm.lattice.formats.transcript_files import write_transcripts as write_transcripts
    from wfstlm.lattice.lattice import Lattice as Lattice
    from wfstlm.lattice.paths import arc_posteriors as arc_posteriors
    from wfstlm.lattice.paths import best_path as best_path
    from wfstlm.lattice.paths import nbest as nbest
    from wfstlm.lattice.paths import oracle_path as oracle_path
    from wfstlm.lattice.paths import prune_lattice as prune_lattice
    from wfstlm.lattice.weights import Weights as Weights
    from wfstlm.lm.adapting import adapt as adapt
    from wfstlm.lm.capabilities import Adaptable as Adaptable
    from wfstlm.lm.capabilities import BlendsStates as BlendsStates
    from wfstlm.lm.capabilities import FollowsDocuments as FollowsDocuments
    from wfstlm.lm.capabilities import ListsLikelyWords as ListsLikelyWords
    from wfstlm.lm.capabilities import MixesSecondNgram as MixesSecondNgram
    from wfstlm.lm.capabilities import OpenVocabulary as OpenVocabulary
    from wfstlm.lm.capabilities import RunsInBulk as RunsInBulk
    from wfstlm.lm.capabilities import ScalesByTopic as ScalesByTopic
    from wfstlm.lm.capabilities import ScoresTrees as ScoresTrees
    from wfstlm.lm.capabilities import Storable as Storable
    from wfstlm.lm.capabilities import Tunable as Tunable
    from wfstlm.lm.capabilities import Unnormalized as Unnormalized
    from wfstlm.lm.loading import load as load
    from wfstlm.lm.mixing import mix_weights as mix_weights
    from wfstlm.lm.mixture import Mixture as Mixture
    from wfstlm.lm.perplexity import Perplexity as Perplexity
    from wfstlm.lm.perplexity import perplexity as perplexity
    from wfstlm.lm.protocol import LanguageModel as LanguageModel
    from wfstlm.lm.sampling import sample as sample
    from wfstlm.models.biasing.train import train_biasing as train_biasing
    from wfstlm.models.cache.train import train_cache as train_cache
    from wfstlm.models.hf.train import train_hf as train_hf
    from wfstlm.models.lsa.train import train_lsa as train_lsa
    from wfstlm.models.memoizer.train import train_memoizer as train_memoizer
    from wfstlm.models.relevance.train import train_relevance as train_relevance
    from wfstlm.models.rnn.model import RnnModel as RnnModel
    from wfstlm.models.rnn.train import train_rnn as train_rnn
    from wfstlm.models.topics.train import train_lda as train_lda
    from wfstlm.models.topics.train import train_plsa as train_plsa
    from wfstlm.models.trigger.train import train_trigger as train_trigger
    from wfstlm.ngram.counts import NgramCounts as NgramCounts
    from wfstlm.ngram.mixing import mix as mix
    from wfstlm.ngram.model import NgramModel as NgramModel
    from wfstlm.ngram.pruning import prune as prune
    from wfstlm.ngram.quantizing import quantize as quantize
    from wfstlm.ngram.train import count_ngrams as count_ngrams
    from wfstlm.ngram.train import train_ngram as train_ngram
    from wfstlm.pipelines.build import build_from_text as build_from_text
    from wfstlm.pipelines.compiling import compile_kernels as compile_kernels
    from wfstlm.pipelines.long_span import add_long_span as add_long_span
    from wfstlm.pipelines.two_passes import decode_two_passes as decode_two_passes
    from wfstlm.rescore.reranking import train_reranker as train_reranker
    from wfstlm.rescore.rescoring import rescore_lattices as rescore_lattices
    from wfstlm.rescore.tuning import tune_decoder as tune_decoder
    from wfstlm.rescore.tuning import tune_rescoring as tune_rescoring
    from wfstlm.runtime.errors import WfstlmError as WfstlmError
    from wfstlm.text.corpus import Corpus as Corpus
    from wfstlm.text.corpus import TextFiles as TextFiles
    from wfstlm.text.corpus import read_corpus as read_corpus
    from wfstlm.text.spoken import SpokenText as SpokenText
    from wfstlm.text.spoken import WrittenForms as WrittenForms
    from wfstlm.text.spoken import read_spoken as read_spoken
    from wfstlm.text.transcripts import Transcript as Transcript
    from wfstlm.text.transcripts import Word as Word
    from wfstlm.text.vocabulary import Vocabulary as Vocabulary

_NAMES = {
    "decode.alignment": "align",
    "decode.logits_processing": "logits_processor",
    "decode.batch": "decode_speech",
    "decode.decoder": "Decoder",
    "decode.stream": "Stream",
    "distill.variational": "distill_ngram",
    "evaluate.analyses": "Coverage backoff_hits error_coverage novel_coverage oracle_by_n "
    "perplexity_by_threshold perplexity_by_tokens",
    "evaluate.describe": "describe",
    "evaluate.report": "write_report",
    "evaluate.significance": "Comparison compare_systems",
    "evaluate.wer": "ErrorRate Scoring score_transcripts word_error_rate",
    "graph.build": "build_graph",
    "pipelines.build": "build_from_text",
    "pipelines.long_span": "add_long_span",
    "pipelines.two_passes": "decode_two_passes",
    "graph.graph": "Graph load_graph",
    "runtime.errors": "WfstlmError",
    "lattice.consensus": "confusion_network mbr_path",
    "lattice.determinize": "determinize_lattice",
    "lattice.drawing": "draw_lattice",
    "lattice.formats.files": "read_lattices write_lattices",
    "lattice.lattice": "Lattice",
    "lattice.paths": "arc_posteriors best_path nbest oracle_path prune_lattice",
    "lattice.formats.transcript_files": "write_transcripts",
    "lattice.weights": "Weights",
    "lm.adapting": "adapt",
    "lm.capabilities": "Adaptable BlendsStates FollowsDocuments ListsLikelyWords "
    "MixesSecondNgram OpenVocabulary RunsInBulk ScalesByTopic ScoresTrees Storable "
    "Tunable Unnormalized",
    "models.biasing.train": "train_biasing",
    "models.cache.train": "train_cache",
    "models.hf.train": "train_hf",
    "lm.loading": "load",
    "models.lsa.train": "train_lsa",
    "models.memoizer.train": "train_memoizer",
    "lm.mixing": "mix_weights",
    "ngram.mixing": "mix",
    "lm.mixture": "Mixture",
    "lm.perplexity": "Perplexity perplexity",
    "models.relevance.train": "train_relevance",
    "models.rnn.model": "RnnModel",
    "models.rnn.train": "train_rnn",
    "lm.sampling": "sample",
    "models.topics.train": "train_lda train_plsa",
    "models.trigger.train": "train_trigger",
    "ngram.counts": "NgramCounts",
    "ngram.model": "NgramModel",
    "ngram.pruning": "prune",
    "ngram.quantizing": "quantize",
    "ngram.train": "count_ngrams train_ngram",
    "pipelines.compiling": "compile_kernels",
    "rescore.reranking": "train_reranker",
    "rescore.rescoring": "rescore_lattices",
    "rescore.tuning": "tune_decoder tune_rescoring",
    "text.corpus": "Corpus TextFiles read_corpus",
    "lm.protocol": "LanguageModel",
    "text.spoken": "SpokenText WrittenForms read_spoken",
    "text.transcripts": "Transcript Word",
    "text.vocabulary": "Vocabulary",
}
_HOME = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'wfstlm' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"wfstlm.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOME})
