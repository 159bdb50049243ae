"""docs/spec/coded-packets.md, followed step by step in plain integers, as firmware would."""

from support.generator import word

POLYNOMIALS = dict(
    zip(range(4, 13), (0x13, 0x25, 0x43, 0x89, 0x11D, 0x211, 0x409, 0x805, 0x1053), strict=True)
)
EXPONENT_KEY, WHITENING_KEY = word(word(0, 5), 1), word(word(0, 5), 2)


def times_alpha(bits, value, power=1):
    for _ in range(power):
        value <<= 1
        value ^= POLYNOMIALS[bits] * (value >> bits)
    return value


def table(bits, data, frames):
    """Return (u, v, e) for each symbol."""
    checks, order = frames - data, (1 << bits) - 1
    ring = [*range(0, checks, 2), *range(1, checks, 2)]
    rows = [(c, (c + 1) % checks, int(c == checks - 1)) for c in ring]

    def use(check):
        places = [i for i, (u, v, _) in enumerate(rows) if check in (u, v)]
        return len(places), places[-1], check

    def longer(walks):
        result = [{} for _ in range(checks)]
        for u, v, e in rows:
            for start, end, step in (u, v, e), (v, u, -e):
                for total, count in walks[start].items():
                    key = (total + step) % order
                    result[end][key] = result[end].get(key, 0) + count
        return result

    for j in range(data):
        u = min(range(checks), key=use)
        walks, distances = [[{0: 1} if c == u else {} for c in range(checks)]], {u: 0}
        while len(distances) < checks:
            walks.append(longer(walks[-1]))
            distances = {c: len(walks) - 1 for c in range(checks) if walks[-1][c]} | distances
        shortest, next_shortest = walks[-1], longer(walks[-1])
        farthest = [c for c, distance in distances.items() if distance == len(walks) - 1]
        v = min(farthest, key=lambda c: (sum(shortest[c].values()), use(c)))
        first = word(EXPONENT_KEY, j) % order
        costs = [
            (shortest[v].get(e, 0), next_shortest[v].get(e, 0), (e - first) % order, e)
            for e in range(order)
        ]
        rows.append((u, v, min(costs)[-1]))
    return rows


def crc32(content):
    register = 0xFFFFFFFF
    for byte in content:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ 0xEDB88320 * (register & 1)
    return register ^ 0xFFFFFFFF


def packet(bits, size, frames, device, payload, repeat_id=0):
    """Return a packet's messages."""
    content = [repeat_id, *payload]
    if len(payload) < size:
        content = [128 + repeat_id, *payload, *[0] * (size - 1 - len(payload)), len(payload)]
    content += crc32([device >> 8, device & 255, *content]).to_bytes(4, "little")
    return messages_of(bits, frames, content)


def messages_of(bits, frames, content):
    """Return the messages that carry a packet's bytes, its check included."""
    count = -(-8 * len(content) // bits)
    number = int.from_bytes(bytes(content), "big") << count * bits - 8 * len(content)
    data = [
        (number >> (count - 1 - j) * bits) % (1 << bits) ^ word(WHITENING_KEY, j) >> 64 - bits
        for j in range(count)
    ]
    rows, checks = table(bits, count, frames), frames - count
    sums = [0] * checks
    for (u, v, e), symbol in zip(rows[checks:], data, strict=True):
        sums[u] ^= symbol
        sums[v] ^= times_alpha(bits, symbol, e)
    for check in range(1, checks):
        sums[check] ^= sums[check - 1]
    last = next(p for p in range(1 << bits) if p ^ times_alpha(bits, p) == sums[-1])
    return [sums[u] ^ times_alpha(bits, last) for u, _, _ in rows[:checks]] + data
