"""The records inside KMALL datagrams, after Kongsberg's document 410224 (Rev I)."""

from hydrovault.formats.sonar.records import Field, Record

_ECHO = ("two_way_time_s", "angle_deg")

SOUNDING = Record(
    Field("index", "u2"),
    Field("sector", "u1"),
    Field("detection_type", "u1"),
    Field("detection_method", "u1"),
    Field("rejection_1", "u1"),
    Field("rejection_2", "u1"),
    Field("post_processing", "u1"),
    Field("detection_class", "u1"),
    Field("confidence", "u1"),
    Field("padding", "u2"),
    Field("range_factor", "f4"),
    Field("quality", "f4"),
    Field("vertical_uncertainty_m", "f4", follows=("quality", "z_m")),
    Field("horizontal_uncertainty_m", "f4", follows=("vertical_uncertainty_m", "two_way_time_s")),
    Field("window_s", "f4"),
    Field("echo_length_s", "f4"),
    Field("water_column_beam", "u2"),
    Field("water_column_range", "u2"),
    Field("water_column_angle_deg", "f4", follows=("angle_deg",)),
    Field("absorption_db_km", "f4"),
    Field("reflectivity_1_db", "f4", follows=("reflectivity_2_db", "tvg_db")),
    Field("reflectivity_2_db", "f4"),
    Field("receiver_sensitivity_db", "f4", follows=("angle_deg",)),
    Field("source_level_db", "f4", follows=("angle_deg",)),
    Field("calibration_db", "f4"),
    Field("tvg_db", "f4", follows=_ECHO),
    Field("angle_deg", "f4"),
    Field("angle_correction_deg", "f4"),
    Field("two_way_time_s", "f4"),
    Field("two_way_time_correction_s", "f4"),
    Field("latitude_offset_deg", "f4", follows=("y_m", "x_m")),
    Field("longitude_offset_deg", "f4", follows=("y_m", "x_m")),
    Field("z_m", "f4", follows=_ECHO),
    Field("y_m", "f4", follows=("two_way_time_s", "z_m")),
    Field("x_m", "f4", follows=("y_m", "z_m")),
    Field("incidence_adjustment_deg", "f4"),
    Field("cleaning", "u2"),
    Field("seabed_first_sample", "u2"),
    Field("seabed_centre_sample", "u2"),
    Field("seabed_sample_count", "u2"),
)

SEABED_SAMPLE = Record(Field("level", "i2"))

# Version 0 ends before the last field.
BEAM = Record(
    Field("angle_deg", "f4"),
    Field("first_sample", "u2"),
    Field("bottom_sample", "u2"),
    Field("sector", "u2"),
    Field("sample_count", "u2"),
    Field("fine_bottom_sample", "f4"),
)

FINE_PHASE = Record(Field("phase", "i2"))

ATTITUDE = Record(
    Field("tag", "u4"),
    Field("size", "u2"),
    Field("version", "u2"),
    Field("seconds", "u4"),
    Field("nanoseconds", "u4"),
    Field("status", "u4"),
    Field("latitude_deg", "f8"),
    Field("longitude_deg", "f8"),
    *(
        Field(name, "f4")
        for name in ("height_m", "roll_deg", "pitch_deg", "heading_deg", "heave_m")
    ),
    *(Field(f"{axis}_rate_deg_s", "f4") for axis in ("roll", "pitch", "yaw")),
    *(Field(f"{axis}_velocity_m_s", "f4") for axis in ("north", "east", "down")),
    *(Field(f"error_{index}", "f4") for index in range(7)),
    *(Field(f"{axis}_acceleration_m_s2", "f4") for axis in ("north", "east", "down")),
    Field("delayed_seconds", "u4"),
    Field("delayed_nanoseconds", "u4"),
    Field("delayed_heave_m", "f4"),
)
