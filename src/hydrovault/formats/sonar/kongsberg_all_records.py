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
