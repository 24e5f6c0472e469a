"""The sets that come from LibriSpeech: CTC scores, speech, and N-best lists."""

import re
from collections.abc import Mapping

from recipes.prepare.audio import as_mp3, write_scores, write_tokens
from recipes.prepare.downloading import PrepareError, members
from recipes.prepare.folder import Folder

# Each selection is the first so many utterances of some chapters, named speaker-chapter.
CTC_DEV = {
    "116-288048": 33, "1255-90413": 29, "1630-141772": 23, "1651-136854": 30, "1701-141760": 29,
    "3660-172182": 35, "3915-98647": 23, "4323-55228": 45, "4570-14911": 18, "4831-25894": 29,
    "5849-50873": 35, "6267-65525": 26, "6467-97061": 25, "6841-88294": 46, "7641-96684": 37,
    "8173-294714": 43, "8288-274162": 44,
}  # fmt: skip
CTC_TEST = {
    "367-130732": 34, "1688-142285": 74, "2033-164914": 23, "2609-156975": 39, "3080-5040": 34,
    "3528-168669": 112, "3764-168671": 55, "4198-61336": 31, "4350-9170": 61, "5442-41168": 28,
    "5764-299665": 74, "6128-63240": 28, "6938-70848": 31, "7105-2340": 38, "7975-280076": 29,
    "8188-269288": 58, "8461-281231": 39,
}  # fmt: skip
CLEAN_DEV = {
    "84-121550": 16, "652-130726": 16, "1673-143396": 11, "2035-147961": 30, "2412-153954": 17,
}  # fmt: skip
CLEAN_TEST = {
    "174-168635": 21, "422-122949": 12, "777-126732": 28, "1462-170142": 38, "1919-142785": 19,
    "1993-147149": 21, "2078-142845": 16, "2277-149897": 35, "2428-83705": 31, "2902-9006": 14,
}  # fmt: skip
_SAMPLE_STEP = 22  # The sample has every so many utterances of `CTC_DEV`.

Recordings = dict[str, bytes]


def _rows(content: bytes) -> dict[str, str]:
    """Read lines that start with an id."""
    rows = (line.partition(" ") for line in content.decode().splitlines())
    return {key: " ".join(rest.split()) for key, _, rest in rows if key}


def _ids(chapters: Mapping[str, int]) -> list[str]:
    return [f"{chapter}-{n:04}" for chapter, count in chapters.items() for n in range(count)]


def _utterances(folder: Folder, part: str, ids: list[str]) -> tuple[Recordings, list[str]]:
    """Return the flac files of `ids` in a part of LibriSpeech, and their transcripts."""
    archive, audio, words = folder.source(f"{part}.tar.gz"), {}, {}
    names = "|".join(ids)
    for match, content in members(archive, rf"{part}/\d+/\d+/(?:({names})\.flac|.*\.trans\.txt)"):
        if match[1]:
            audio[match[1]] = content
        else:
            words |= _rows(content)
    if missing := [key for key in ids if key not in audio or key not in words]:
        raise PrepareError(f"{archive}: it lacks the utterance {missing[0]}")
    return {key: audio[key] for key in ids}, [f"{key} {words[key]}\n" for key in ids]


def ctc(folder: Folder) -> None:
    write_tokens(folder)
    for part, chapters in (("dev", CTC_DEV), ("test", CTC_TEST)):
        if folder.lacks(f"ctc/{part}.text", f"ctc/{part}.npz"):
            audio, lines = _utterances(folder, f"{part}-other", _ids(chapters))
            folder.write(f"ctc/{part}.text", "".join(lines).encode())
            write_scores(folder, f"ctc/{part}.npz", audio)


def speech(folder: Folder) -> None:
    for name, part, ids, suffix in (
        ("clean-dev", "dev-clean", _ids(CLEAN_DEV), "mp3"),
        ("clean-test", "dev-clean", _ids(CLEAN_TEST), "mp3"),
        ("other-sample", "dev-other", _ids(CTC_DEV)[::_SAMPLE_STEP], "flac"),
    ):
        if folder.lacks(f"speech/{name}"):
            audio, lines = _utterances(folder, part, ids)
            encode = as_mp3 if suffix == "mp3" else bytes
            files = {f"{key}.{suffix}": encode(flac) for key, flac in audio.items()}
            folder.write_files(f"speech/{name}", files | {"text": "".join(lines).encode()})


def nbest(folder: Folder) -> None:
    """Take all of dev-other, and of test-other the speakers of `CTC_TEST`."""
    archive, speakers = folder.source("nbest.tar.gz"), {key.split("-")[0] for key in CTC_TEST}
    for part in ("dev", "test"):
        lists = rf"inference/{part}_other/logdir/output\.\d+/(\d+)best_recog/(text|score)"
        said, found = {}, {"text": {}, "score": {}}
        for match, content in members(archive, rf"{lists}|ground_truth/{part}_other/text"):
            rows = _rows(content)
            rows = {k: v for k, v in rows.items() if part == "dev" or k.split("-")[0] in speakers}
            if match[1]:
                found[match[2]] |= {(key, int(match[1])): rest for key, rest in rows.items()}
            else:
                said = rows
        lines = []
        for (key, rank), words in sorted(found["text"].items()):
            # ESPnet writes a score as "tensor(-5.5970)".
            if not (score := re.search(r"-?\d[\d.e+-]*", found["score"].get((key, rank), ""))):
                raise PrepareError(f"{archive}: hypothesis {rank} of {key} has no score")
            lines.append(f"{key}\t{rank}\t{score[0]}\t{words}")
        folder.write_lines(f"nbest/{part}.tsv.gz", lines)
        folder.write_lines(f"nbest/{part}.text", (f"{key} {said[key]}" for key in sorted(said)))
