"""Change files at random: reading one must give values or a ValueError, within bounded memory.

python -m tests.matfile.fuzz SEED CASES [7.3]
"""

import collections
import faulthandler
import pathlib
import random
import resource
import struct
import sys
import tempfile

import numpy as np
import scipy.sparse

import softoolbox as sof
from softoolbox.results.saved.records import cell
from tests.matfile import elements
from tests.matfile.test_reading import BLOCKS, lti, lti_data, matio, names, record, ss_data, written

SPARE_BYTES = 2**30
STALL_SECONDS = 90
# Types, classes, small sizes, the ends of the integers, and the mark of a reference to an object.
WORDS = [*range(20), 64, 0x209, 0x806, 0x40005, 20000, 2**24, 2**31 - 1, 2**32 - 1, 0xDD000000]


def originals(path, hdf5):
    flat = BLOCKS | {"Ts": np.eye(1), "S": scipy.sparse.csc_array(1j * np.eye(2))}
    flat["text"] = np.array(["größe", "rig 2"])
    nested = flat | {"rig": record(parts=cell([np.eye(2) > 0, names("a", "")]), none=np.eye(0))}
    objects = {
        "P": lti("ss", ss_data(), InputName_=names("w", "u")),
        "G": lti("tf", lti_data("tf", num=cell([np.eye(1)]), den=cell([np.ones((1, 2))]))),
        "label": np.array([["one", "two"]], np.dtypes.StringDType()),
    }
    if hdf5:
        return [written(path, variables, "7.3").read_bytes() for variables in (nested, objects)]
    matio.save_to_mat(path, objects, version="v7", do_compression=False)
    files = [path.read_bytes(), written(path, flat, "4").read_bytes()]
    return [*files, written(path, nested, "5").read_bytes()]


def changed(original, rng):
    data = bytearray(original)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, how = rng.randrange(len(data) // 4) * 4, rng.random()
        if how < 0.6:
            data[at : at + 4] = struct.pack("<I", rng.choice(WORDS))
        elif how < 0.9:
            data[at + rng.randrange(4)] ^= 1 << rng.randrange(8)
        else:
            source = rng.randrange(len(data) // 4) * 4
            data[at : at + rng.choice([0, 8, 64])] = data[source : source + rng.choice([0, 8, 64])]
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.03 else data)


def packed(data):
    """Compress each variable, so that the changes lie behind a valid checksum."""
    parts, start = [data[:128]], 128
    while start + 8 <= len(data):
        stop = start + 8 + int.from_bytes(data[start + 4 : start + 8], "little")
        parts.append(elements.compressed(data[start:stop]))
        start = stop
    return b"".join(parts)


def run(path, seed, cases, hdf5):
    files, ends = originals(path, hdf5), collections.Counter()
    for case in range(cases):
        faulthandler.dump_traceback_later(STALL_SECONDS, exit=True)
        rng = random.Random(f"{seed} {case}")
        data = changed(rng.choice(files), rng)
        can_pack = data[116:128] == elements.HEADER[116:]
        path.write_bytes(packed(data) if can_pack and rng.random() < 0.5 else data)
        read, *arguments = rng.choice([[sof.loadmat], [sof.loadmat, "text"], [sof.read_plant]])
        try:
            read(path, *arguments)
            ends["read"] += 1
        except ValueError as error:
            out_of_memory = isinstance(error.__cause__, MemoryError)
            ends[f"case {case}: {error}" if out_of_memory else "refused"] += 1
        except Exception as error:
            ends[f"case {case}: {error!r}"] += 1
    return ends


if __name__ == "__main__":
    pages = int(pathlib.Path("/proc/self/statm").read_text().split()[0])
    most = pages * resource.getpagesize() + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (most, resource.getrlimit(resource.RLIMIT_AS)[1]))
    with tempfile.TemporaryDirectory() as folder:
        ends = run(pathlib.Path(folder, "fuzz.mat"), *map(int, sys.argv[1:3]), "7.3" in sys.argv)
    print(*(f"{count} {end}" for end, count in ends.items()), sep="\n")
    sys.exit(ends.keys() != {"read", "refused"})
