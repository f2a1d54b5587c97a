"""Damages a sample of each format at random. Reading must end in a result or an InputError.

usage: python -m tests.formats.fuzzing CASES [FIRST_SEED]

So many cases are run for each sample. A case's seed gives the same damage again.
"""

import contextlib
import gzip
import json
import logging
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np

from tests.formats import samples
from tests.formats.tables import samples as table_samples
from trajax.errors import InputError

SAMPLES = samples.SAMPLES | table_samples.SAMPLES
SECONDS = 10  # The most for one case, of a few kilobytes.
MEMORY_BYTES = 2**30  # The most by which one case may raise the peak.
_WORD = re.compile(rb"[\w.+-]+")
_ODD_WORDS = [
    *b"0 -1 1 2 -0.0 1e-300 1e9 1e18 1e308 1e999 -1e308 nan inf true null None x".split(),
    *b"99999999999999999999 0x10 1,5 12:00:00 2024-02-30 =1+1 ../x [] {} &amp; \\ud800".split(),
    *(b"", b" ", b'"', b"\n", b"\0", b"\xff", "é٣".encode(), b"9" * 5000),
]
_ODD_VALUES = [None, True, -1, 0, 1e300, 10**30, float("nan"), "", "x", "\ud800", [], [[]], {}]


def _odd_word(draw, content):
    words = list(_WORD.finditer(content))
    if not words:
        return content
    # The head of a file, with its names, decides more than any other part.
    word = draw.choice(words[:40] if draw.random() < 0.3 else words)
    other = draw.choice(words)[0] if draw.random() < 0.3 else draw.choice(_ODD_WORDS)
    if draw.random() < 0.2:
        return content.replace(word[0], other[:30])
    return content[: word.start()] + other + content[word.end() :]


def _odd_column(draw, content):
    separator = max((b",", b";", b"\t", b" "), key=content.count)
    rows = [line.split(separator) for line in content.split(b"\n")]
    place, word = draw.randrange(len(rows[0])), draw.choice(_ODD_WORDS)
    for cells in rows[1:]:
        cells[place : place + 1] = [word] * (len(cells) > place)
    return b"\n".join(map(separator.join, rows))


def _odd_part(draw, content):
    """Drops, repeats or moves some lines, or some elements of XML."""
    parts = re.split(rb"(?=<)" if content.startswith(b"<") else rb"(?<=\n)", content)
    start = draw.randrange(len(parts))
    end = start + draw.choice([1, 1, 2, 5, len(parts)])
    taken, parts[start:end] = parts[start:end], []
    place = draw.choice([start, draw.randint(0, len(parts))])
    parts[place:place] = taken * draw.choice([0, 0, 1, 2])
    return b"".join(parts)


def _odd_attribute(draw, content):
    found = list(re.finditer(rb' [\w.]+="[^"]*"', content))
    if not found:
        return _odd_word(draw, content)
    gone = draw.choice(found)
    return content[: gone.start()] + content[gone.end() :]


def _odd_json(draw, content):
    def damaged(node):
        if not isinstance(node, dict | list) or not node or draw.random() < 0.12:
            return draw.choice(_ODD_VALUES)
        key = draw.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if draw.random() < 0.1:
            del node[key]
        else:
            node[key] = damaged(node[key])
        return node

    lines = content.split(b"\n")
    line = draw.randrange(len(lines))
    with contextlib.suppress(ValueError, RecursionError):
        lines[line] = json.dumps(damaged(json.loads(lines[line]))).encode()
    return b"\n".join(lines)


def _odd_bytes(draw, content):
    start = draw.randint(0, len(content))
    return content[:start] + draw.randbytes(draw.randint(0, 4)) + content[start + 2 :]


def _odd_whole(draw, content):
    cut = content[: draw.randint(0, len(content))]
    packed = gzip.compress(content, mtime=0)
    wide = content.decode(errors="replace").encode("utf-16")
    return draw.choice([cut, cut, cut, b"", packed[: len(cut) // 3], wide, b'{"a":' * 5000])


def damage(draw, folder):
    path = draw.choice(sorted(path for path in folder.rglob("*") if path.is_file()))
    if draw.random() < 0.03:
        return path.unlink()
    content = path.read_bytes()
    own = {b"<": _odd_attribute, b"{": _odd_json, b"[": _odd_json}.get(content[:1], _odd_column)
    for _ in range(draw.choice([1, 1, 1, 2, 4])):
        how = draw.choices([_odd_word, own, _odd_part, _odd_bytes, _odd_whole], [5, 4, 2, 1, 1])
        content = how[0](draw, content)
    path.write_bytes(content)


@contextlib.contextmanager
def capped():
    """Fails a block that takes too long or too much memory."""

    def stop(*_):
        raise TimeoutError(f"it took over {SECONDS} s")

    def peak_bytes():
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    before = peak_bytes()
    handler = signal.signal(signal.SIGALRM, stop)
    signal.alarm(SECONDS)
    try:
        yield
    finally:
        seconds_left = signal.alarm(0)
        signal.signal(signal.SIGALRM, handler)
    assert seconds_left, "it took too long"  # The reader may have caught the error.
    assert peak_bytes() - before < MEMORY_BYTES


def run_case(name, sample, seed):
    """Reads a damaged copy of the folder `sample`, and tells whether that gave a result."""
    folder = shutil.copytree(sample, sample.with_name(f"{name}-{seed}"))
    damage(random.Random(f"{name} {seed}"), folder)
    recordings = None
    with capped(), contextlib.suppress(InputError):
        recordings = SAMPLES[name].read(folder)
    for recording in recordings or ():
        assert np.isfinite(recording.tracks.select("time_s", "x", "y").to_numpy()).all()
        assert recording.road_map is None or np.isfinite(recording.road_map.segments).all()
    shutil.rmtree(folder)
    return recordings is not None


def main(cases, first_seed=0):
    logging.getLogger("trajax").setLevel(logging.ERROR)
    resource.setrlimit(resource.RLIMIT_DATA, (8 * MEMORY_BYTES, resource.RLIM_INFINITY))
    scratch = Path(tempfile.mkdtemp(prefix="trajax-fuzzing-"))
    results = failures = 0
    for name, sample in SAMPLES.items():
        sample.write(scratch / name)
        for seed in range(first_seed, first_seed + cases):
            try:
                results += run_case(name, scratch / name, seed)
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # A panic of Polars is no Exception.
                failures += 1
                frames = traceback.extract_tb(error.__traceback__)
                own = [one for one in frames if "site-packages" not in one.filename][-1]
                print(f"{name}-{seed}: {own.filename}:{own.lineno}: {error!r:.150}", flush=True)
    print(f"{cases * len(SAMPLES)} cases, {results} results, {failures} failures")
    if failures:
        sys.exit(f"The files that failed are in {scratch}")
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
