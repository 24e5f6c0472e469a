"""Features, monophones, triphones, HCLG and lattices, by Kaldi's programs.

Each function fills a folder that stands in the work folder, beside `lang` and `data`.
"""

import shlex
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

import soundfile

from recipes.kaldi.programs import read_table, shell, write_lines

ACOUSTIC_SCALE = 1 / 12
BEAM, LATTICE_BEAM, MAX_ACTIVE = 13, 6, 7000
SEARCH = (
    f"--beam={BEAM} --lattice-beam={LATTICE_BEAM} --acoustic-scale={ACOUSTIC_SCALE:.6f} "
    "--allow-partial=true"
)
FEATURES = "scp:feats.scp"


def write_features(folder: Path, texts: Mapping[Path, Sequence[str]], final: Path) -> None:
    """MFCCs less each speaker's mean, with two orders of deltas. `final` is the folder's name."""
    paths = sorted(texts, key=lambda path: path.stem)
    speakers: dict[str, list[str]] = {}
    (folder / "wav").mkdir()
    for path in paths:
        soundfile.write(folder / f"wav/{path.stem}.wav", *soundfile.read(path, dtype="int16"))
        speakers.setdefault(path.stem.partition("-")[0], []).append(path.stem)
    write_lines(folder / "text", (" ".join([path.stem, *texts[path]]) for path in paths))
    write_lines(folder / "wav.scp", (f"{path.stem} wav/{path.stem}.wav" for path in paths))
    write_lines(folder / "spk2utt", (" ".join([name, *keys]) for name, keys in speakers.items()))
    write_lines(folder / "utt2spk", (f"{k} {s}" for s, keys in speakers.items() for k in keys))
    shell(
        """
        compute-mfcc-feats --use-energy=false --dither=0 scp:wav.scp ark:mfcc.ark
        compute-cmvn-stats --spk2utt=ark:spk2utt ark:mfcc.ark ark:cmvn.ark
        apply-cmvn --utt2spk=ark:utt2spk ark:cmvn.ark ark:mfcc.ark ark:- |
          add-deltas ark:- ark,scp:feats.ark,feats.scp
        rm -r wav wav.scp mfcc.ark cmvn.ark
        """,
        folder,
    )
    script = folder / "feats.scp"
    script.write_text(script.read_text().replace(" feats.ark", f" {final.resolve()}/feats.ark"))


def write_labels(text: Path, lang: Path, path: Path) -> None:
    """Transcripts with the numbers of `words.txt`, and that of `<UNK>` for any other word."""
    ids = {word: number for word, (number,) in read_table(lang / "words.txt").items()}
    lines = read_table(text).items()
    write_lines(path, (" ".join([k, *(ids.get(w, ids["<UNK>"]) for w in ws)]) for k, ws in lines))


def _gather(folder: Path, *sets: str) -> None:
    """List the features and the transcripts of some folders of `data`."""
    for name in "feats.scp", "text":
        parts = [(folder / "../data" / each / name).read_text().splitlines() for each in sets]
        write_lines(folder / name, sorted(line for part in parts for line in part))
    write_labels(folder / "text", folder / "../lang", folder / "text.int")


def _compile_graphs(folder: Path, model: str = ".") -> None:
    shell(
        "compile-train-graphs --read-disambig-syms=../lang/phones/disambig.int "
        f"{model}/tree {model}/final.mdl ../lang/L.fst ark:text.int ark:graphs.ark",
        folder,
    )


def _align(folder: Path, model: str = ".") -> None:
    shell(
        "gmm-align-compiled --transition-scale=1 --self-loop-scale=0.1 --acoustic-scale=0.1 "
        f"--beam=8 --retry-beam=32 {model}/final.mdl ark:graphs.ark {FEATURES} ark:ali.ark",
        folder,
    )


def _train(folder: Path, passes: int, realign_every: int, first: int, last: int) -> None:
    """Viterbi training from `ali.ark`, as the number of Gaussians grows from `first` to `last`."""
    for done in range(passes):
        gaussians = first + (last - first) * min(done / (0.75 * passes), 1)
        shell(
            f"""
            gmm-acc-stats-ali final.mdl {FEATURES} ark:ali.ark stats
            gmm-est --min-gaussian-occupancy={10 if done else 3} --mix-up={int(gaussians)} \
              --power=0.25 final.mdl stats final.mdl
            """,
            folder,
        )
        if (done + 1) % realign_every == 0 and done + 1 < passes:
            _align(folder)
    shell("rm graphs.ark feats.scp text text.int stats; cp ../lang/phones.txt .", folder)


def train_monophones(folder: Path, passes: int, gaussians: int) -> None:
    """A flat start: the first alignment gives each state an equal share of the frames."""
    _gather(folder, "train")
    shell(
        "gmm-init-mono --shared-phones=../lang/phones/sets.int "
        f"--train-feats='ark:subset-feats --n=10 {FEATURES} ark:- |' "
        "../lang/topo 39 final.mdl tree",
        folder,
    )
    _compile_graphs(folder)
    shell(f"align-equal-compiled ark:graphs.ark {FEATURES} ark:ali.ark", folder)
    _train(folder, passes, 1, 0, gaussians)


def train_triphones(folder: Path, passes: int, leaves: int, gaussians: int) -> None:
    """A tree from the monophones' alignment of both sets, with questions from clustering phones."""
    _gather(folder, "train", "dev")
    _compile_graphs(folder, "../mono")
    _align(folder, "../mono")
    shell(
        f"""
        phones=../lang/phones
        acc-tree-stats --ci-phones=$(cat $phones/context_indep.csl) ../mono/final.mdl \
          {FEATURES} ark:ali.ark tree.stats
        cluster-phones tree.stats $phones/sets.int questions.int
        cat $phones/extra_questions.int >> questions.int
        compile-questions ../lang/topo questions.int questions
        build-tree --max-leaves={leaves} --cluster-thresh=0 tree.stats $phones/roots.int \
          questions ../lang/topo tree
        gmm-init-model tree tree.stats ../lang/topo final.mdl
        convert-ali ../mono/final.mdl final.mdl tree ark:ali.ark ark:converted.ark
        mv converted.ark ali.ark
        rm tree.stats questions questions.int
        """,
        folder,
    )
    _compile_graphs(folder)
    _train(folder, passes, 4, leaves, gaussians)


def make_graph(folder: Path) -> None:
    """HCLG by the steps of Mohri et al. as Kaldi takes them. The folder is within the model's."""
    shell(
        """
        lang=../../lang
        fsttablecompose $lang/L_disambig.fst $lang/G.fst | fstdeterminizestar --use-log=true |
          fstminimizeencoded | fstpushspecial > LG.fst
        fstcomposecontext --context-size=3 --central-position=1 \
          --read-disambig-syms=$lang/phones/disambig.int --write-disambig-syms=disambig.int \
          ilabels LG.fst | fstarcsort --sort_type=ilabel > CLG.fst
        make-h-transducer --disambig-syms-out=disambig_tid.int --transition-scale=1 ilabels \
          ../tree ../final.mdl > Ha.fst
        fsttablecompose Ha.fst CLG.fst | fstdeterminizestar --use-log=true |
          fstrmsymbols disambig_tid.int | fstrmepslocal | fstminimizeencoded |
          add-self-loops --self-loop-scale=0.1 --reorder=true ../final.mdl |
          fstconvert --fst_type=const > HCLG.fst
        rm LG.fst CLG.fst Ha.fst ilabels disambig.int
        mkdir phones
        cp $lang/words.txt $lang/phones.txt .
        cp $lang/phones/{word_boundary,align_lexicon,optional_silence,disambig,silence}.* phones
        """,
        folder,
    )


def decode(folder: Path, max_active: int, jobs: int = 2) -> None:
    """Lattices of `data/dev` in `jobs` files. The folder is within the model's."""
    lines = (folder / "../../data/dev/feats.scp").read_text().splitlines()
    for job in range(jobs):
        part = lines[len(lines) * job // jobs : len(lines) * (job + 1) // jobs]
        write_lines(folder / "part.scp", part)
        shell(
            f"gmm-latgen-faster {SEARCH} --max-active={max_active} ../final.mdl ../graph/HCLG.fst "
            f"scp:part.scp 'ark:| gzip -c > lat.{job + 1}.gz'; rm part.scp",
            folder,
        )
    write_lines(folder / "num_jobs", [jobs])


def make_big_lang(folder: Path, arpa: Path) -> None:
    """The `lang` folder again, with a larger n-gram as `G.carpa` in place of `G.fst`."""
    shutil.copytree(folder / "../lang", folder, dirs_exist_ok=True)
    (folder / "G.fst").unlink()
    ids = {word: number for word, (number,) in read_table(folder / "words.txt").items()}
    with arpa.open() as source, (folder / "numbered.arpa").open("w") as target:
        for line in source:
            fields = line.rstrip("\n").split("\t")
            if len(fields) > 1:
                fields[1] = " ".join([ids[word] for word in fields[1].split(" ")])
            target.write("\t".join(fields) + "\n")
    symbols = {"bos": "<s>", "eos": "</s>", "unk": "<UNK>"}
    options = shlex.join(f"--{name}-symbol={ids[word]}" for name, word in symbols.items())
    shell(f"arpa-to-const-arpa {options} numbered.arpa G.carpa; rm numbered.arpa", folder)
