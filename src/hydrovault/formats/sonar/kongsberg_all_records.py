"""The records inside .all and .wcd datagrams, after Kongsberg's document 850-160692 (Rev W)."""

from hydrovault.formats.sonar.records import Field, Record

SOUNDING = Record(
    Field("z_m", "f4"),
    Field("y_m", "f4", follows=("z_m",)),
    Field("x_m", "f4", follows=("y_m", "z_m")),
    Field("window", "u2"),
    Field("quality", "u1"),
    Field("incidence_adjustment", "i1"),
    Field("detection", "u1"),
    Field("cleaning", "i1"),
    Field("reflectivity", "i2"),
)

RANGE = Record(
    Field("angle", "i2"),
    Field("sector", "u1"),
    Field("detection", "u1"),
    Field("window", "u2"),
    Field("quality", "u1"),
    Field("doppler_correction", "i1"),
    Field("two_way_time_s", "f4"),
    Field("reflectivity", "i2"),
    Field("cleaning", "i1"),
    Field("spare", "u1"),
)

SEABED_BEAM = Record(
    Field("direction", "i1"),
    Field("detection", "u1"),
    Field("sample_count", "u2"),
    Field("centre_sample", "u2", follows=("sample_count",)),
)

SEABED_SAMPLE = Record(Field("level", "i2"))

QUALITY = Record(Field("quality", "f4"))

BEAM = Record(
    Field("angle", "i2"),
    Field("first_sample", "u2"),
    Field("sample_count", "u2"),
    Field("bottom_sample", "u2"),
    Field("sector", "u1"),
    Field("number", "u1"),
)

_MOTION = (Field("roll", "i2"), Field("pitch", "i2"), Field("heave", "i2"), Field("heading", "u2"))

ATTITUDE = Record(Field("milliseconds", "u2"), Field("status", "u2"), *_MOTION)

# The sensor's own message follows each of these.
NETWORK_ATTITUDE = Record(Field("milliseconds", "u2"), *_MOTION, Field("message_bytes", "u1"))

# A heading, or a sound speed at the surface.
READING = Record(Field("time", "u2"), Field("value", "u2"))

# The older sonars' records. Distances are in units that their datagram states.

_DEPTH = (
    Field("z", "u2"),
    Field("y", "i2", follows=("z",)),
    Field("x", "i2", follows=("y", "z")),
    Field("depression", "i2"),
    Field("azimuth", "u2"),
    Field("range", "u2", follows=("z", "y")),
    Field("quality", "u1"),
    Field("window", "u1"),
)

DEPTH = Record(*_DEPTH, Field("reflectivity", "i1"), Field("number", "u1"))

OLDEST_RANGE = Record(
    Field("angle", "i2"),
    Field("tilt", "i2"),
    Field("quarter_samples", "u2"),
    Field("reflectivity", "i1"),
    Field("number", "u1"),
)

OLD_RANGE = Record(
    Field("angle", "i2"),
    Field("quarter_samples", "u2"),
    Field("sector", "u1"),
    Field("reflectivity", "i1"),
    Field("quality", "u1"),
    Field("window", "u1"),
    Field("number", "i2"),
    Field("spare", "u2"),
)

OLD_SEABED_BEAM = Record(
    Field("number", "u1"),
    Field("direction", "i1"),
    Field("sample_count", "u2"),
    Field("centre_sample", "u2", follows=("sample_count",)),
)

OLD_SEABED_SAMPLE = Record(Field("level", "i1"))

# MB-System's records, as its formats 57 and 59 read them. A flag's lowest bit rejects a sounding.

PROCESSED_DEPTH = Record(
    *_DEPTH, Field("reflectivity", "i2"), Field("number", "u1"), Field("flag", "u1")
)

_RAY = (Field("depression", "f4"), Field("azimuth", "f4"), Field("range", "f4", ("z_m", "y_m")))
_FLAG = (Field("flag", "u1"), Field("spare", "u1"))

EARLY_PROCESSED_SOUNDING = Record(*SOUNDING.fields.values(), *_RAY, *_FLAG)

PROCESSED_SOUNDING = Record(*SOUNDING.fields.values(), *_RAY, Field("heave_m", "f4"), *_FLAG)

PIXEL = Record(Field("value", "i2"))
