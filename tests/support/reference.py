"""Plain NumPy twins of the fast kernels: short and obvious, and sharing no code with them."""

from importlib import resources

import numpy as np
import scipy.sparse
from scipy.special import logsumexp

# TS 38.212 5.1, as the powers of D that are present.
CRC_POWERS = {
    "24A": (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0),
    "24B": (24, 23, 6, 5, 1, 0),
    "24C": (24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0),
    "16": (16, 12, 5, 0),
    "11": (11, 10, 9, 5, 0),
    "6": (6, 5, 0),
}
LIFTING_SETS = [[a << j for j in range(8) if a << j <= 384] for a in (2, 3, 5, 7, 9, 11, 13, 15)]


def crc_parity(bits, name):
    """By long division."""
    degree = CRC_POWERS[name][0]
    register = np.append(bits, np.zeros(degree)).astype(np.uint8)
    for at in range(len(bits)):
        if register[at]:
            register[at + degree - np.array(CRC_POWERS[name])] ^= 1
    return register[-degree:]


def check_rows(code):
    """For each base row, the variables of its checks, of shape (degree, lifting size)."""
    table = resources.files("harqflow.blocks.ldpc") / "data" / f"ldpc_bg{code.base_graph}.csv"
    entries = np.loadtxt(table.read_text().splitlines(), int, delimiter=",", skiprows=1)
    z = code.lifting_size
    shifts = entries[:, 2 + [z in sizes for sizes in LIFTING_SETS].index(True)]
    variables = entries[:, 1:2] * z + (np.arange(z) + shifts[:, None]) % z
    return [variables[entries[:, 0] == row] for row in range(entries[-1, 0] + 1)]


def parity_check_matrix(code):
    z, rows = code.lifting_size, check_rows(code)
    checks = [np.broadcast_to(i * z + np.arange(z), row.shape) for i, row in enumerate(rows)]
    where = np.concatenate(checks).ravel(), np.concatenate(rows).ravel()
    return scipy.sparse.csr_matrix((np.ones(len(where[0]), int), where))


def _all_variables(code, llrs, filler):
    variables = np.append(np.zeros(2 * code.lifting_size), llrs)
    variables[code.message_length : code.message_length + code.fillers] = filler
    return variables


def sum_product(code, llrs, iterations, layered=False, later_llrs=None):
    """By the tanh rule in float64. Returns the posterior LLRs of all columns.

    With `later_llrs`, as many iterations follow on those, from the messages so far.
    """
    rows = check_rows(code)
    messages = [np.zeros(row.shape) for row in rows]
    for given in [llrs] if later_llrs is None else [llrs, later_llrs]:
        posterior = _with_messages(_all_variables(code, given, 1e3), rows, messages)
        for _ in range(iterations):
            heard = posterior if layered else posterior.copy()
            for row, message in zip(rows, messages, strict=True):
                tanh = np.tanh((heard[row] - message) / 2)
                posterior[row] -= message
                for edge in range(len(row)):
                    others = np.delete(tanh, edge, axis=0).prod(axis=0)
                    message[edge] = 2 * np.arctanh(others.clip(-1 + 1e-16, 1 - 1e-16))
                posterior[row] += message
    return posterior


def _with_messages(inputs, rows, messages):
    for row, message in zip(rows, messages, strict=True):
        inputs[row] += message
    return inputs


# Steps per LLR, and in steps the largest belief, input, and input to a check; and that last one
# for the message to the check's own column.
EIGHT_BITS, SIXTEEN_BITS = (5, 127, 88, 41, 127), (80, 32767, 5120, 10432, 16000)


def _fixed_point(code, llrs, numbers):
    scale, top, input_limit, *_ = numbers
    steps = np.rint((np.float32(llrs) * np.float32(scale)).clip(-input_limit, input_limit))
    return _all_variables(code, steps, top).astype(int)


def _min_sum_iteration(beliefs, rows, messages, numbers, offset, factor, cap_offset):
    """Returns whether a core check was violated by inputs that no message can turn."""
    (scale, top, _, check_limit, own_limit), stuck = numbers, False
    for index, (row, message) in enumerate(zip(rows, messages, strict=True)):
        inputs = (beliefs[row] - message).clip(-top - 1, top)
        violated = np.sign(inputs).prod(axis=0) < 0
        stuck |= index < 4 and (violated & (abs(inputs).min(axis=0) >= 39)).any()
        for edge in range(len(row)):
            others = np.delete(inputs, edge, axis=0)
            is_own = index >= 4 and edge == len(row) - 1
            least = abs(others).min(axis=0).clip(0, own_limit if is_own else check_limit)
            size = np.maximum(least - round(offset * scale), least // 2 if cap_offset else 0)
            size = (size * round(factor * 2**16) + 2**15) // 2**16
            new = inputs[edge] + size * np.sign(others).prod(axis=0)
            beliefs[row[edge]] = new.clip(-top - 1, top)
        message[:] = beliefs[row] - inputs
    return stuck


def min_sum(code, llrs, iterations, offset=0.4, factor=1, cap_offset=True, precise=False):
    """Layered, in fixed point. Returns the posterior LLRs of all columns, and the bits used."""
    rows, rule = check_rows(code), (offset, factor, cap_offset)
    sizes = abs(np.rint(np.float32(llrs[llrs != 0]) * np.float32(5)))
    too_weak = (sizes < 2).sum() > max((sizes < 39).sum() / 4, len(sizes) / 16)
    numbers = SIXTEEN_BITS if precise or too_weak or rule != (0.4, 1, True) else EIGHT_BITS
    beliefs, strains = _fixed_point(code, llrs, numbers), 0
    messages = [np.zeros(row.shape, int) for row in rows]
    for _ in range(iterations):
        if numbers is EIGHT_BITS and strains == 2:
            numbers, messages = SIXTEEN_BITS, [16 * message for message in messages]
            beliefs = _with_messages(_fixed_point(code, llrs, numbers), rows, messages)
            beliefs = beliefs.clip(-32767, 32767)
        strains += _min_sum_iteration(beliefs, rows, messages, numbers, *rule)
    return np.float32(beliefs) / np.float32(numbers[0]), 8 if numbers is EIGHT_BITS else 16


def polar_transform(inputs):
    """Over the last axis."""
    if inputs.shape[-1] == 1:
        return inputs
    first, second = map(polar_transform, np.split(inputs, 2, axis=-1))
    return np.concatenate([first ^ second, second], axis=-1)


def _input_llrs(llrs, decided):
    """The next input's LLR for each path, from the inputs `decided` so far, by min-sum."""
    if llrs.shape[1] == 1:
        return llrs[:, 0]
    a, b = np.hsplit(llrs, 2)
    half = a.shape[1]
    if decided.shape[1] < half:
        return _input_llrs(np.sign(a * b) * np.minimum(abs(a), abs(b)), decided)
    return _input_llrs(b + (1 - 2 * polar_transform(decided[:, :half])) * a, decided[:, half:])


def list_decode(layout, llrs, list_size, passes_crc):
    """Sorts and copies whole paths at every step. Returns the message."""
    llrs = np.array(llrs[-len(layout.sources) :], float)
    llrs[list(layout.shortened)] = 1e9
    paths, metrics, first_at = np.zeros((1, 0), int), np.zeros(1), {}
    for position, source in enumerate(layout.sources):
        llr = _input_llrs(np.tile(llrs, (len(paths), 1)), paths)
        if source >= 0 and source not in first_at:
            first_at[source] = position
            bits = np.repeat([0, 1], len(paths))
            paths, metrics, llr = np.vstack([paths, paths]), np.tile(metrics, 2), np.tile(llr, 2)
        else:
            summed = [source] if source >= 0 else layout.parity_checks.get(position, [])
            bits = paths[:, [first_at[bit] for bit in summed]].sum(axis=1) % 2
        metrics = metrics + abs(llr) * (bits != (llr < 0))
        best = np.argsort(metrics)[:list_size]
        paths, metrics = np.column_stack([paths, bits])[best], metrics[best]
    messages = paths[:, [first_at[bit] for bit in sorted(first_at)]]
    return next((message for message in messages if passes_crc(message)), messages[0])


def qam_symbols(bits):
    """TS 38.211 5.1.2 to 5.1.7, for rows of one symbol's bits."""
    signs, count = 1 - 2.0 * bits, bits.shape[1]
    if count == 1:
        return signs[:, 0] * (1 + 1j) / np.sqrt(2)

    def amplitude(axis):
        if axis.shape[1] == 1:
            return axis[:, 0]
        return axis[:, 0] * (2 ** (axis.shape[1] - 1) - amplitude(axis[:, 1:]))

    return (amplitude(signs[:, 0::2]) + 1j * amplitude(signs[:, 1::2])) / np.sqrt(
        2 * (2**count - 1) / 3
    )


def qam_llrs(received, bits_per_symbol, noise_var, gain, method):
    """Over every point of the constellation, for one frame."""
    labels = np.arange(2**bits_per_symbol)[:, None] >> np.arange(bits_per_symbol) & 1
    scores = -(abs(received - gain * qam_symbols(labels)[:, None]) ** 2) / noise_var
    total = logsumexp if method == "exact" else np.max
    llrs = [total(scores[bit == 0], axis=0) - total(scores[bit == 1], axis=0) for bit in labels.T]
    return np.transpose(llrs).ravel()


def gold_sequence(c_init, length):
    """TS 38.211 5.2.1."""
    x1, x2 = [1] + [0] * 30, [c_init >> i & 1 for i in range(31)]
    for n in range(1600 + length):
        x1.append((x1[n + 3] + x1[n]) % 2)
        x2.append((x2[n + 3] + x2[n + 2] + x2[n + 1] + x2[n]) % 2)
    return np.array([x1[n + 1600] ^ x2[n + 1600] for n in range(length)])
