"""Sampling on one core, against a plain torch LSTM of the same size with a full softmax."""

import time
from pathlib import Path

import torch

import wfstlm
from recipes.common import arguments, markdown_table

BATCHES, PEER_SECONDS, TOKENS, ROUNDS = (64, 256, 1024), 2.0, 500_000, 3


@torch.inference_mode()
def peer_rate(model: wfstlm.RnnModel, batch: int) -> float:
    """Tokens a second. The weights are random, which changes nothing in the work."""
    words, size = len(model.vocabulary), model.hidden
    embedding, output = torch.nn.Embedding(words, size), torch.nn.Linear(size, words)
    lstm = torch.nn.LSTM(size, size, model.layers)
    last, state, tokens = torch.zeros(1, batch, dtype=torch.long), None, 0
    started = time.process_time()
    while (seconds := time.process_time() - started) < PEER_SECONDS:
        hidden, state = lstm(embedding(last), state)
        last = torch.multinomial(output(hidden[0]).softmax(1), 1).T
        tokens += batch
    return tokens / seconds


def own_rate(model: wfstlm.RnnModel, precision: str, tokens: int) -> float:
    started = time.process_time()
    text = wfstlm.sample(model, tokens=tokens, precision=precision, jobs=1)
    return len(text) / (time.process_time() - started)


def main() -> None:
    parser = arguments(__doc__, "ptb", data=False)
    parser.add_argument("--model", type=Path, help="by default the teacher of recipes/ptb")
    options = parser.parse_args()
    model = wfstlm.load(options.model or options.work / "teacher.rnn")
    torch.set_num_threads(1)
    batch = max(BATCHES, key=lambda size: peer_rate(model, size))
    runs = {f"torch, its best batch of {batch}": lambda: peer_rate(model, batch)}
    for precision in ("float32", "auto"):
        own_rate(model, precision, 1000)  # Loads the kernels.
        runs[f"wfstlm, --precision {precision}"] = lambda p=precision: own_rate(model, p, TOKENS)
    rounds = [[run() for run in runs.values()] for _ in range(ROUNDS)]
    rates = [sorted(each)[ROUNDS // 2] for each in zip(*rounds, strict=True)]
    rows = [[name, round(rate), rate / rates[0]] for name, rate in zip(runs, rates, strict=True)]
    print(markdown_table(["sampler", "tokens a CPU second", "ratio"], rows))


if __name__ == "__main__":
    main()
