"""Bits written as text, the way the papers print them."""


def to_bytes(*fields, multiple=8):
    bits = "".join(fields).replace(" ", "")
    bits += "0" * (-len(bits) % multiple)
    return bytes(int(bits[at : at + 8], 2) for at in range(0, len(bits), 8))


def field(value, width):
    """Two's complement, if the value is negative."""
    return format(value % 2**width, f"0{width}b") if width else ""


def folded(value):
    return 2 * value if value >= 0 else -2 * value - 1


def unfolded(code):
    return code // 2 if code % 2 == 0 else -(code + 1) // 2
