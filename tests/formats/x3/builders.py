"""Builds `.sud` and `.x3a` files chunk by chunk, apart from the product's own writer."""

import struct
from binascii import crc_hqx

import numpy as np

from standalone.x3 import encode, swapped

RATE_HZ = 8000
START_S = 1_700_000_000
START_NS = START_S * 10**9
AUDIO = 4
SOUNDTRAP = {"block": 16, "thresholds": (2, 7, 19)}


def sound(count, channels=1, seed=0):
    """Noise whose level comes and goes, so that every Rice code is used."""
    level = 2.0 ** (2.5 + 3.5 * np.sin(np.arange(count) / 90))[:, np.newaxis]
    return np.random.default_rng(seed).normal(0, level, (count, channels)).round().astype(np.int16)


def sud_chunk(stream, payload, count=1, time_us=0, crc_error=0, header_crc_error=0):
    payload += bytes(len(payload) % 2)
    seconds, micros = divmod(START_S * 10**6 + time_us, 10**6)
    crc = crc_hqx(payload, 0xFFFF) ^ crc_error
    header = struct.pack(">4H2IH", 0xA952, stream, len(payload), count, seconds, micros, crc)
    return swapped(header + (crc_hqx(header, 0xFFFF) ^ header_crc_error).to_bytes(2) + payload)


def sud_start(channels=1, rate=RATE_HZ, codes=(0, 1, 3), source=3, extra=""):
    """The file header, and a SoundTrap's chain of streams with a click detector beside it."""
    rice = "".join(f"<CODE> RICE{order} </CODE>" for order in codes)
    coder = f"<BLKLEN> 16 </BLKLEN><NCHS> {channels} </NCHS>{rice}<CODE> BFP </CODE>"
    fragments = [
        "<EVENT><HARDWARE_ID> ST600 </HARDWARE_ID></EVENT>" + extra,
        '<CFG ID="1"><PROC> AUDIO </PROC><FS UNIT="Hz"> 192000 </FS></CFG>',
        '<CFG ID="2"><SRC ID="1" /><PROC> DECM </PROC><DF> 24 </DF></CFG>',
        f'<CFG ID="3" FTYPE="X3V2"><SRC ID="2" />{coder}</CFG>',
        '<CFG ID="9" FTYPE="wav"><SRC ID="3" /><FS> 192000 </FS><SUFFIX> dwv </SUFFIX></CFG>',
        f'<CFG ID="{AUDIO}" FTYPE="wav"><SRC ID="{source}" /><FS> {rate} </FS><NBITS> 16 </NBITS>'
        f"<NCHS> {channels} </NCHS><SUFFIX> wav </SUFFIX></CFG>",
    ]
    return bytes(range(30)) + b"".join(sud_chunk(0, text.encode()) for text in fragments)


def audio_chunk(samples, time_us, *, escapes=(), x3=SOUNDTRAP, **errors):
    payload = encode(samples, escapes=escapes, **x3)
    return sud_chunk(AUDIO, payload, len(samples), time_us, **errors)


def audio_chunks(samples, length=400, late_us=lambda number: 0, **more):
    return [
        audio_chunk(samples[at : at + length], at * 10**6 // RATE_HZ + late_us(number), **more)
        for number, at in enumerate(range(0, len(samples), length))
    ]


def x3a_chunk(stream, payload, count=0, channels=0, seconds=0, micros=0):
    header = struct.pack(">2s2B2H2I", b"x3", stream, channels, count, len(payload), seconds, micros)
    return header + struct.pack(">2H", crc_hqx(header, 0xFFFF), crc_hqx(payload, 0xFFFF)) + payload


def x3a_text(rate=RATE_HZ, block=20, codes="RICE0,RICE1,RICE3,BFP"):
    coder = f"<CODEC><BLKLEN>{block}</BLKLEN><CODES>{codes}</CODES></CODEC>"
    text = f'<CFG ID="0" FTYPE="XML" /><CFG ID="1" FTYPE="WAV"><FS>{rate}</FS>{coder}</CFG>'
    return x3a_chunk(0, text.encode())


def x3a_audio(samples, seconds=0, **x3):
    return x3a_chunk(1, encode(samples, **x3), *samples.shape, seconds)
