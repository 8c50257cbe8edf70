"""What the machine itself gives, to read the other figures by."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import simstudy
from benchmarks.measure import Lines, faster, race
from simstudy.machine import cores, format_bytes, total_memory


def hardware() -> str:
    found = simstudy.run({"replicates": 1}).attrs
    versions = ", ".join(f"{name} {found[f'{name}_version']}" for name in ("python", "numpy", "scipy", "numba"))
    return f"{found['cpu']}, {cores()} cores, {format_bytes(total_memory())}; {versions}; {found['blas']}"


def two_threads() -> Lines:
    """work that shares nothing (SHA-512), on two threads beside one"""
    data = bytes(2**20)

    def hashing(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: hashlib.sha512(data), range(500)))

    times = race({"one": lambda: hashing(1), "two": lambda: hashing(2)}, 5)
    yield faster("one thread", times["two"], times["one"])
