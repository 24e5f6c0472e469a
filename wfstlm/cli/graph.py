"""`wfstlm graph`."""

from typing import Annotated

from typer import Argument, Option

import wfstlm
from wfstlm.cli import shared
from wfstlm.cli.help_sections import help_sections


@help_sections(
    {
        "Output": "--output --static --tlg --json",
        "Acoustic model": "--tokens --blank --word-delimiter --hmm",
        "Words": "--lexicon --closed-vocabulary --words",
        "HMM weights": "--transition-scale --self-loop-scale --silence-probability "
        "--noise-probability",
    }
)
def run(
    model: Annotated[str, Argument(metavar="NGRAM", help="An n-gram, or a grammar as .fst.")],
    output: shared.GraphOut,
    tokens: Annotated[
        str | None,
        Option(metavar="FILE", help="A CTC or Whisper model, or a CTC tokenizer's file."),
    ] = None,
    hmm: shared.Hmm = None,
    lexicon: shared.Lexicon = None,
    blank: Annotated[
        str | None,
        Option(metavar="TOKEN", help="The CTC blank's name or index.  [default: found by name]"),
    ] = None,
    gap: shared.Gap = None,
    static: Annotated[bool, Option("--static", help="Compose G now, not in the search.")] = False,
    tlg: Annotated[bool, Option("--tlg", help="As --static, and write TLG.fst for Kaldi.")] = False,
    closed_vocabulary: Annotated[
        bool, Option("--closed-vocabulary", help="Never spell words outside the model.")
    ] = False,
    words: Annotated[str | None, Option(metavar="FILE", help="A grammar's symbol table.")] = None,
    transition_scale: Annotated[
        float | None, Option(metavar="S", help="Scale of the transitions out of a state.")
    ] = None,
    self_loop_scale: Annotated[
        float | None, Option(metavar="S", help="Scale of the choice between staying and leaving.")
    ] = None,
    silence_probability: Annotated[
        float | None, Option(metavar="P", help="Probability of a silence between two words.")
    ] = None,
    noise_probability: Annotated[
        float | None, Option(metavar="P", help="Probability of a word of the model's noisedict.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Build a decoding graph for a CTC, a Whisper or an HMM model.

    \b
    Example:
      wfstlm graph lm.wlm --tokens vocab.json -o graph
      wfstlm graph lm.wlm --tokens openai/whisper-base -o graph
      wfstlm graph lm.wlm --hmm exp/tri3 --lexicon lexicon.txt -o graph
    """
    from wfstlm.graph.graph import check_graph_folder

    check_graph_folder(output)
    graph = wfstlm.build_graph(
        model,
        tokens=tokens,
        hmm=hmm,
        lexicon=lexicon,
        blank=blank,
        gap=gap,
        static=static,
        tlg=tlg,
        closed_vocabulary=closed_vocabulary,
        words=words,
        transition_scale=transition_scale,
        self_loop_scale=self_loop_scale,
        silence_probability=silence_probability,
        noise_probability=noise_probability,
    )
    graph.save(output)
    fields = {"words": len(graph.vocabulary), "tokens": len(graph.tokens), "static": graph.static}
    summary = f"{len(graph.vocabulary):,} words, "
    if hmm:
        summary += f"{len(graph.tokens):,} pdfs"
    elif graph.tokens:
        blank = f"the blank is {graph.tokens[graph.blank]!r}, column {graph.blank}"
        summary += f"{len(graph.tokens):,} tokens; {blank}"
    else:
        summary += f"for {tokens}"
    shared.report(fields | {"blank": graph.blank}, f"{output}: {summary}", as_json)
