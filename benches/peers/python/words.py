"""The workload `words` of ../README.md, on a dict."""

import sys


def words(n: int) -> int:
    counts: dict[str, int] = {}
    seed = 1
    for _ in range(n):
        word = f"w{seed % 50000}"
        counts[word] = counts.get(word, 0) + 1
        seed = seed * 48271 % 2147483647
    return sum(k * k for k in counts.values())


print(words(int(sys.argv[1])))
