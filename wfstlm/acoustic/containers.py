"""The samples in any local file that FFmpeg reads.

FFmpeg gets the bytes and no way to open anything else. It stops without an error at the end of the
first of several concatenated files, and at a length that a header understates, so we look for both.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wfstlm.io.streams import format_suffix, open_input
from wfstlm.runtime.errors import WfstlmError, log, require
from wfstlm.runtime.extras import audio_extra
from wfstlm_kernels.core.jit import FloatArray

HEADERLESS = {
    **dict.fromkeys((".ulaw", ".ul", ".mulaw", ".ulw", ".mu", ".pcmu", ".g711u"), ("mulaw", 8000)),
    **dict.fromkeys((".alaw", ".al", ".alw", ".pcma", ".g711a"), ("alaw", 8000)),
    ".sln": ("s16le", 8000),
    ".sln16": ("s16le", 16000),
}
"""FFmpeg's format and the rate of the mono files of telephony, by suffix."""

# These demuxers open other files or addresses, or show text as video.
_BARRED = {"concat", "dash", "hls", "imf", "rtp", "rtsp", "sap", "sdp", "vobsub", "lavfi", "tty"}
# The first bytes of the formats that FFmpeg does not always follow into a joined file.
_SIGNATURES = [
    (re.compile(pattern, re.DOTALL), lead)
    for pattern, lead in (
        (rb"RIFF....WAVE", 0),
        (rb"FORM....AIF[FC]", 0),
        (rb"NIST_1A\n", 0),
        (rb"\.snd\0\0\0", 0),
        (rb"fLaC[\0\x80]\0\0\x22", 0),
        (rb"OggS\0\x02\0{8}", 0),
        (rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81", 0),
        (rb"ftyp(?<=\0\0\0.ftyp)(?!avi[fs]|hei[cx]|mif1)[ -~]{4}", 4),  # Cover art is left out.
    )
]
_ID3 = re.compile(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", re.DOTALL)
_MPEG_FRAME = re.compile(rb"\xff[\xe0-\xff]")
# Ogg and Matroska put these before FLAC's header.
_WRAPPED_FLAC = re.compile(rb"\x7fFLAC|\x63\xa2")
_SHORTEST_MEMBER = 256  # Nearer signatures start the streams of one Ogg file.
_EXACT_LENGTH = {"aiff", "au", "caf", "flac", "matroska", "mov", "nistsphere", "ogg", "w64", "wv"}
_SLACK_SECONDS = 0.2
_BLOCK = 1 << 19
_SEARCHED_BYTES = 1 << 18

Block = tuple[int, FloatArray]
"""A rate, and samples of shape (channels, time)."""


class _Member:
    """A range of a file's bytes, as a file for FFmpeg. Its name has only the suffix, as a hint."""

    def __init__(self, descriptor: int, start: int, end: int, suffix: str) -> None:
        self._descriptor, self._start, self._place = descriptor, start, 0
        self.size, self.suffix = end - start, suffix
        self.name = "audio" + (suffix if suffix[1:].isalnum() else "")

    def at(self, place: int, size: int) -> bytes:
        size = max(0, min(size, self.size - place))
        return os.pread(self._descriptor, size, self._start + place) if size else b""

    def read(self, size: int) -> bytes:
        data = self.at(self._place, size)
        self._place += len(data)
        return data

    def seek(self, offset: int, whence: int = 0) -> int:
        if (place := (0, self._place, self.size)[whence] + offset) < 0:
            return -1
        self._place = place
        return place

    def tell(self) -> int:
        return self._place


def _after_tag(descriptor: int, start: int) -> int:
    """Return the offset after the ID3 tag at `start`, or `start` if no tag is there."""
    if not _ID3.match(header := os.pread(descriptor, 10, start)):
        return start
    return start + 10 + sum(byte << 7 * place for place, byte in enumerate(header[:5:-1]))


def _signature_offsets(descriptor: int, size: int, with_mp3: bool) -> Iterator[int]:
    """Yield the offsets, in no order, at which a file of any known format seems to start."""
    for at in range(0, size, _SEARCHED_BYTES):
        block = os.pread(descriptor, _SEARCHED_BYTES + 64, at)
        for pattern, lead in _SIGNATURES:
            for found in pattern.finditer(block):
                start = at + found.start() - lead
                before = os.pread(descriptor, 10, max(0, start - 10))
                if not (found[0].startswith(b"fLaC") and _WRAPPED_FLAC.search(before)):
                    yield start
        for found in _ID3.finditer(block) if with_mp3 else ():
            start = at + found.start()
            if _MPEG_FRAME.match(os.pread(descriptor, 2, _after_tag(descriptor, start))):
                yield start


def _starts(descriptor: int, size: int) -> list[int]:
    """Return the offset of each of the audio files that were concatenated into this one."""
    head, starts = os.pread(descriptor, 64, first := _after_tag(descriptor, 0)), [0]
    is_mp3 = bool(first and _MPEG_FRAME.match(head))  # FFmpeg itself reads on into another MP3.
    if is_mp3 or any(pattern.match(head, lead) for pattern, lead in _SIGNATURES):
        for start in sorted(_signature_offsets(descriptor, size, with_mp3=not is_mp3)):
            if start >= _after_tag(descriptor, starts[-1]) + _SHORTEST_MEMBER:
                starts.append(start)
    return starts


@contextmanager
def _members(path: Path, joined: bool = True) -> Iterator[list[_Member]]:
    with ExitStack() as stack:
        source = stack.enter_context(open_input(path))
        stream: Any = source.stream
        if not source.mappable:  # FFmpeg needs to seek.
            stream = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source, stream)
            stream.flush()
        size = os.fstat(descriptor := stream.fileno()).st_size
        edges = [*(_starts(descriptor, size) if joined else [0]), size] if size else []
        yield [_Member(descriptor, *span, format_suffix(path)) for span in pairwise(edges)]


@cache
def _allowed_formats() -> str:
    return ",".join(sorted(audio_extra("av").formats_available - _BARRED))


@contextmanager
def _opened(member: _Member, **options: str) -> Iterator[Any]:
    av, form = audio_extra("av"), None
    if member.suffix in HEADERLESS and not member.at(0, 4).startswith((b"RIFF", b".snd", b"NIST")):
        form, rate = HEADERLESS[member.suffix]
        options["sample_rate"] = str(rate)
    options |= {"protocol_whitelist": "none", "format_whitelist": _allowed_formats()}
    if member.at(8, 4) == b"WAVE":  # By default the packets are tiny, and probed at length.
        options |= {"max_size": str(1 << 14), "max_probe_packets": "1", "analyzeduration": "1"}
    member.seek(0)
    try:
        container = av.open(
            member, "r", format=form, container_options=options, metadata_errors="replace"
        )
    except av.FFmpegError as error:
        is_list = member.at(0, 10).startswith((b"#EXTM3U", b"ffconcat", b"[playlist]"))
        cause = "playlists are not followed" if is_list else error.strerror
        if member.suffix in (".raw", ".pcm"):
            cause = "no header gives its rate and encoding"
        raise WfstlmError(f"cannot be read as audio: {cause}") from None
    with container:
        require(container.streams.audio, "cannot be read as audio: it has no sound track")
        codec = container.streams.audio[0].codec_context
        require(codec is not None, "cannot be read as audio: FFmpeg lacks its codec")
        yield container


def channel_count(path: Path) -> int:
    """Return the number of channels at the start of a file, which is refused if it is not audio."""
    with _members(path, joined=False) as members:
        if not members:
            return 1
        with _opened(members[0]) as container:
            count = container.streams.audio[0].codec_context.layout.nb_channels
    require(count, "cannot be read as audio: its header is damaged")
    return int(count)


def _as_floats(frame: Any) -> FloatArray:
    samples = frame.to_ndarray()
    if not frame.format.is_planar:
        samples = samples.reshape(-1, frame.layout.nb_channels).T
    if samples.dtype.kind == "f":
        return samples.astype(np.float32, copy=False)
    scale = np.float32(2.0 ** (1 - 8 * samples.itemsize))
    scaled = np.multiply(samples, scale, dtype=np.float32)
    return scaled - np.float32(1) if samples.dtype.kind == "u" else scaled


class _MemberReader:
    """One pass over a member, which notes the signs of damage."""

    def __init__(self, member: _Member) -> None:
        self.member = member
        self.seconds, self.header_seconds = 0.0, 0.0
        self.bad_packets, self.ends_badly, self.tracks = 0, False, 1

    def _packets(self) -> Iterator[Any]:
        end = 0
        with _opened(self.member) as container:
            stream, kind = container.streams.audio[0], container.format.name.split(",")[0]
            self.tracks = len(container.streams.audio)
            # An MP3 file has a start time if a header counts its frames.
            if kind in _EXACT_LENGTH or (kind == "mp3" and stream.start_time):
                if stream.duration:
                    self.header_seconds = float(stream.duration * stream.time_base)
                elif len(container.streams) == 1:
                    self.header_seconds = (container.duration or 0) / 1e6
            for packet in container.demux(stream):
                if kind == "wav" and packet.size:
                    end = packet.pos + packet.size
                yield packet
        if kind == "wav" and end and self._has_samples_after(end):
            with _opened(self.member, ignore_length="1") as container:
                for packet in container.demux(container.streams.audio[0]):
                    if packet.size and packet.pos + packet.size > end:
                        rest = audio_extra("av").Packet(bytes(packet)[max(0, end - packet.pos) :])
                        rest.stream = packet.stream
                        yield rest

    def _has_samples_after(self, end: int) -> bool:
        """Whether more samples, and not a chunk or tag, follow the samples of a WAV file."""
        rest, after = self.member.size - end, self.member.at(end, 9)
        for start in after, after[1:]:
            size = int.from_bytes(start[4:8], "little")
            if re.match(rb"[\w ]{4}", start) and size <= rest:
                return False
        return rest > 128 and not after.lstrip(b"\0").startswith(b"ID3")

    def _frames(self) -> Iterator[Any]:
        error = audio_extra("av").FFmpegError
        try:
            for packet in self._packets():
                try:
                    frames = packet.decode()
                except error:
                    # Tags between or after MP3 frames reach the decoder too.
                    if not bytes(packet).startswith((b"ID3", b"TAG", b"APETAGEX", b"LYRICS")):
                        self.bad_packets, self.ends_badly = self.bad_packets + 1, True
                    continue
                self.ends_badly &= not packet.size
                yield from frames
        except error as fault:
            raise WfstlmError(f"cannot be read as audio to its end: {fault.strerror}") from None

    def blocks(self) -> Iterator[Block]:
        """Yield the samples. FFmpeg's queue gathers the frames, as an array for each is slow."""
        queue, rate, queued = None, 0, 0
        for frame in self._frames():
            frame.pts = None
            if queue is not None and queued < _BLOCK:
                try:
                    queue.write(frame)
                except ValueError:  # The rate, the channels or the type of the samples changed.
                    pass
                else:
                    queued += frame.samples
                    continue
            if queue is not None and queued:
                self.seconds += queued / rate
                yield rate, _as_floats(queue.read())
            queue, rate, queued = audio_extra("av").AudioFifo(), frame.sample_rate, frame.samples
            require(100 <= rate <= 10**7, f"cannot be read as audio: its rate is {rate}")
            queue.write(frame)
        if queue is not None and queued:
            self.seconds += queued / rate
            yield rate, _as_floats(queue.read())

    def _lacks_its_end(self) -> bool:
        """Whether a WAV or Ogg file is cut off, which FFmpeg hides by shortening its length."""
        member = self.member
        if (head := member.at(0, 8)).startswith(b"RIFF"):
            return member.size + 64 < int.from_bytes(head[4:], "little") < 0x7FFF0000
        if head.startswith(b"OggS"):
            tail = member.at(max(0, member.size - (1 << 16)), 1 << 16)
            return not re.search(rb"OggS\0[\x04-\x07]", tail)
        return False

    def report(self, path: Path) -> None:
        """Refuse a file that is certainly cut off, and warn of one that may lack something."""
        short = self.seconds < self.header_seconds - _SLACK_SECONDS
        amount = f"{self.seconds:.1f} s" + f" of {self.header_seconds:.1f} s" * short
        if (short and self.ends_badly) or (not self.seconds and (short or self.bad_packets)):
            raise WfstlmError(f"cannot be read as audio: it is cut off or damaged after {amount}")
        if self.bad_packets:
            log.warning("%s: the audio is damaged; %s could be read", path, amount)
        elif short or self._lacks_its_end():
            log.warning("%s: the audio is cut off, damaged or unfinished; it has %s", path, amount)
        if self.tracks > 1:
            log.warning("%s: only the first of %d sound tracks is read", path, self.tracks)


def decoded_blocks(path: Path) -> Iterator[Block]:
    """Yield the samples of a file's first sound track. The rate and the channels may change."""
    with _members(path) as members:
        for member in members:
            reader = _MemberReader(member)
            yield from reader.blocks()
            reader.report(path)
