"""Columns that hold the parts of complex numbers, and those that only look so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monoopt import InputError
from monoopt.scenario import (
    Covariance,
    RealMatrix,
)

G = np.array([0.03 + 0.04j, -0.1j])
CARTESIAN = "\n0.03,0.04\n0.0,-0.1\n"
DEGREES = "\n0.05,53.13010235415598\n0.1,-90\n"
RADIANS = "\n0.05,0.9272952180016122\n0.1,-1.5707963267948966\n"
DECIBELS = "\n-26.020599913279625,53.13010235415598\n-20,-90\n"


def source(**keys):
    return {"file": "a.csv", **keys}


@pytest.mark.parametrize(
    "content",
    [
        *(
            header + CARTESIAN
            for header in [
                "re,im",
                "hReal,hImag",
                "hreal,himag",
                "HRE,HIM",
                "Re(h),Im(h)",
                "real part,imaginary part",
                "relay_re,relay_im",
                "Realteil,Imaginärteil",
                "real,img",
                "I,Q",
                "I (V),Q (V)",
                "I1,Q1",
                "h_i,h_q",
                "In-phase,Quadrature",
                "# re,im",
            ]
        ),
        "Q,I\n0.04,0.03\n-0.1,0.0\n",
        "I Q\n0.03 0.04\n0.0 -0.1\n",
        "I;Q\n0,03;0,04\n0;-0,1\n",
        "relay,re,im,note\n1,0.03,0.04,ok\n2,0,-0.1\n",
        "magnitude,angle_deg" + DEGREES,
        "Mag,Phase (°)" + DEGREES,
        "hAbs,hAngleDeg" + DEGREES,
        "mag,angle\n-,deg" + DEGREES,
        "abs(h),arg(h) [rad]" + RADIANS,
        "mag_dB,phase_deg" + DECIBELS,
        "S21(dB),S21(deg)" + DECIBELS,
        "gain_db,phase_deg" + DECIBELS,
        "dB,deg" + DECIBELS,
    ],
)
def test_two_parts_make_one_number(read, content):
    assert_allclose(read(content), G, atol=1e-15, strict=True)


@pytest.mark.parametrize(
    "content",
    [
        "re1,im1,re2,im2\n0.5,2,3,4\n5,6,7,8\n",
        "re,im,re,im\n0.5,2,3,4\n5,6,7,8\n",
        "ant 1,,ant 2,\nI,Q,I,Q\n0.5,2,3,4\n5,6,7,8\n",
        "re1,re2,im1,im2\n0.5,3,2,4\n5,7,6,8\n",
        "a_re,b_im,b_re,a_im\n0.5,4,3,2\n5,8,7,6\n",
    ],
)
def test_each_antenna_has_its_own_parts(read, content):
    assert_array_equal(read(content), [[0.5 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]])
    assert_array_equal(read(content, draw_axis=0), [0.5 + 2j, 3 + 4j])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        *(
            (header + DEGREES, {})
            for header in [
                "magnitude,angle",
                "amp,phi",
                "r,theta",
                "rho,phi",
                "hr,hi",
                "r,i",
                "gain,phase_deg",
                "loss_dB,phase_deg",
                "power_dBm,phase_deg",
                "|h|,∠h",
                "Betrag,Winkel",
                "h,hImag",
                "mag_squared,angle_deg",
                "# the real and the imaginary part, of each relay, in turn",
            ]
        ),
        ("# real part  imag part\n0.5 1\n2.5 1\n", {}),
        ("freq,I,Q\n915,0.5,1\n915,2.5,1\n", {}),
        ("relay,mag,angle\n1,0.5,1\n2,2.5,1\n", {}),
        ("re,0.5,1\nim,2.5,1\n", {}),
        ("re,im" + CARTESIAN, {"select": [":", "0:2"]}),
    ],
)
def test_doubtful_parts_are_refused(read, content, options):
    with pytest.raises(InputError, match="parts of complex numbers"):
        read(content, **options)


@pytest.mark.parametrize(
    "header",
    [
        "antenna 1,antenna 2",
        "rx1,rx2",
        "measured,simulated",
        "re1,re2",
        "im1,im2",
        "left,right",
        "# name: P2110B\n# type: measured\na,b",
        "Phase sweep, 915 MHz\na,b",
        "real channel,image",
    ],
)
def test_other_headers_name_antennas(read, header):
    assert_array_equal(read(header + CARTESIAN), [[0.03, 0.04], [0, -0.1]])


def test_a_real_matrix_keeps_its_columns(read):
    assert read("magnitude,angle_deg" + DEGREES, RealMatrix).shape == (2, 2)


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("I,Q" + CARTESIAN, {"re": source(key="I"), "im": source(key="Q")}),
        ("re,im" + CARTESIAN, {"re": source(select=[":", 0]), "im": source(select=[":", 1])}),
        ("a,b" + RADIANS, {"magnitude": source(key="a"), "angle": source(key="b", unit="rad")}),
        (
            "a,b" + DECIBELS,
            {"magnitude": source(key="a", unit="dB"), "angle": source(key="b", unit="deg")},
        ),
        ("", {"magnitude": [0.05, 0.1], "angle": {"values": np.angle(G), "unit": "rad"}}),
    ],
)
def test_parts_may_be_named_in_the_scenario(convert, content, value):
    assert_allclose(convert(content, value), G, atol=1e-15)


@pytest.mark.parametrize(
    ("content", "angle_unit", "words"),
    [
        ("a,b" + DEGREES, None, r'angle\.unit: give "deg" or "rad"'),
        ("a,b (deg)" + DEGREES, "rad", 'set unit = "deg"'),
        ("a,b" + DECIBELS, "deg", r'magnitude\[0\]: .*set unit = "dB"'),
        ("a [dB],b" + DEGREES, "deg", r'a \[dB\].*set unit = "dB"'),
    ],
)
def test_the_units_of_parts_are_not_guessed(convert, content, angle_unit, words):
    value = {"magnitude": source(key="a"), "angle": source(key="b", unit=angle_unit)}
    with pytest.raises(InputError, match=words):
        convert(content, value)


@pytest.mark.parametrize("holders", [["both"], ["first"], ["second"], ["both", "first", "second"]])
@pytest.mark.parametrize("is_polar", [False, True])
def test_the_number_of_two_parts_is_conjugated_once(convert, holders, is_polar):
    first, second = source(key="a"), source(key="b")
    value = {"magnitude": first, "angle": second} if is_polar else {"re": first, "im": second}
    if is_polar:
        second["unit"] = "rad"
    for holder in holders:
        {"both": value, "first": first, "second": second}[holder]["conjugate"] = True
    content = "a,b" + (RADIANS if is_polar else CARTESIAN)
    assert_allclose(convert(content, value), np.conj(G), atol=1e-15)


@pytest.mark.parametrize(
    ("heading", "size", "wrong", "right"),
    [
        ("Path loss (dB)", 40, "dB", "dB loss"),
        ("PL_dB", 40, None, "dB loss"),
        ("attenuation", 40, None, "dB loss"),
        ("power gain", 1e-4, None, "power"),
        ("|h|^2", 1e-4, None, "power"),
        ("|h|2", 1e-4, None, "power"),
        ("mag_sq", 1e-4, None, "power"),
        ("gain", 1e-4, None, "power"),
        ("abs2", 1e-4, None, "power"),
        ("IL (dB)", 40, "dB", "dB loss"),
        ("-S21 (dB)", 40, "dB", "dB loss"),
        ("path loss", 40, "power", "dB loss"),
        ("Gain (dB)", -40, "dB loss", "dB"),
        ("Path loss (dB)", -40, "dB loss", "dB"),
        ("power at 30 deg", 1e-4, None, "power"),
        ("at low power", 1e-2, None, "amplitude"),
        ("Path loss (dB)", -40, "gain in dB", "dB"),
        ("scattering (dB)", -40, "power", "dB"),
    ],
)
def test_a_loss_or_a_power_is_not_taken_for_an_amplitude(convert, heading, size, wrong, right):
    def read_as(unit):
        parts = {"magnitude": source(key=heading, unit=unit), "angle": source(key="b", unit="deg")}
        return convert(f"{heading},b\n{size},0\n{size},90\n", parts)

    with pytest.raises(InputError, match=rf"magnitude\.unit: .*['\"]{right}['\"]"):
        read_as(wrong)
    assert_allclose(read_as(right), [0.01, 0.01j], atol=1e-15)


@pytest.mark.parametrize(
    ("heading", "size", "unit"),
    [
        *((name, 1e-4, "power") for name in ("gain", "abs2", "power_gain", "|g|^2", "pathGain")),
        ("gain", 0.01, "amplitude"),
        ("gain (dB)", -40, "dB"),
        ("path loss (dB)", 40, "dB loss"),
    ],
)
def test_a_magnitude_that_is_the_channel_itself_needs_its_unit(read, heading, size, unit):
    content = f"{heading}\n{size}\n{size}\n"
    for options in ({}, {"key": heading}):
        with pytest.raises(InputError, match=rf'key\.unit: .*"{unit}"'):
            read(content, **options)
        assert_allclose(read(content, unit=unit, **options), [0.01, 0.01])


def test_the_name_of_a_lone_row_counts_as_a_heading(read):
    with pytest.raises(InputError, match="calls these numbers 'gain'"):
        read("gain,0.0009,0.0004\n")


def test_what_cannot_be_a_power_needs_no_unit(read):
    assert_array_equal(read("gain\n0.01\n-0.02\n"), [0.01, -0.02])
    assert_array_equal(read("gain\n0.01\n0.02j\n"), [0.01, 0.02j])
    assert_array_equal(read("power\n0.01\n", Covariance), [[0.01]])


@pytest.mark.parametrize("wrong", [None, "dB"])
def test_the_name_of_a_variable_counts_as_a_heading(convert, tmp_path, wrong):
    np.savez(tmp_path / "a.npz", path_loss_dB=[40, 40], phase_30deg=[0, np.pi / 2])

    def read_as(unit):
        magnitude = {"file": "a.npz", "key": "path_loss_dB", "unit": unit}
        angle = {"file": "a.npz", "key": "phase_30deg", "unit": "rad"}
        return convert("", {"magnitude": magnitude, "angle": angle})

    with pytest.raises(InputError, match=r'magnitude\.unit: .*"dB loss"'):
        read_as(wrong)
    assert_allclose(read_as("dB loss"), [0.01, 0.01j], atol=1e-15)


@pytest.mark.parametrize(
    "header",
    [
        "power magnitude,power angle (deg)",
        "mag_sq,angle_sq (deg)",
        "IL (dB),IL (deg)",
        "Daempfung (dB),Daempfung (deg)",
        "-S21 (dB),S21 (deg)",
        "mag,-angle (deg)",
        "re,-im",
    ],
)
def test_squares_losses_and_negated_parts_are_not_paired(read, header):
    with pytest.raises(InputError, match="give each part its own key"):
        read(header + DEGREES)


def test_an_angle_is_not_taken_for_an_imaginary_part(convert):
    parts = {"re": source(select=[":", 0]), "im": source(select=[":", 1])}
    with pytest.raises(InputError, match=r"im: .*magnitude and angle in place of re and im"):
        convert("a (dB),b (deg)" + DECIBELS, parts)
    for header in ["x at 30 deg,y at 30 deg", "x_30_deg,y_30_deg", "rad_re,rad_im"]:
        assert_allclose(convert(header + CARTESIAN, parts), G)


def test_a_fault_in_a_part_names_its_cell(read):
    with pytest.raises(InputError, match=r"line 2, column 1 .*if it is in dB"):
        read("mag,angle_deg" + DECIBELS)
    with pytest.raises(InputError, match="line 3, column 2 holds '1i'"):
        read("re,im\n0.5,1\n2.5,1i\n")


@pytest.mark.parametrize(
    "header",
    [
        "Mag,Pha",
        "hmag,hphase",
        "MAGS21,ANGS21",
        "magdb,angdeg",
        "reale,immaginaria",
        "real,complex",
        "# re im",
        "# real and imaginary parts",
        "% Re(h) Im(h)",
        "# re,im\n# measured today",
        "Bench 2\n# re,im",
        "I,Q\ncounts,counts",
        "re,im\n---,---",
    ],
)
def test_parts_are_noticed_in_any_line_above(read, header):
    with pytest.raises(InputError, match="parts of complex numbers"):
        read(header + DEGREES)


@pytest.mark.parametrize("header", ["Real,,Imag,\na,b,a,b", "re,re,im,im\n0,1,0,1"])
def test_parts_above_the_antennas_are_refused(read, header):
    with pytest.raises(InputError, match="parts of complex numbers"):
        read(header + "\n0.5,2,3,4\n5,6,7,8\n")


@pytest.mark.parametrize(
    "header",
    [
        "# channel gains, array at 30 deg",
        "# Real measurements, imaging lab",
        "# amplitude gains, at an angle of 30",
        "reference,tilted 45°",
        "# magnitude without phase\na,b",
        "# real channels, phase 2\na,b",
    ],
)
def test_words_about_the_setup_name_no_parts(read, header):
    assert_array_equal(read(header + CARTESIAN), [[0.03, 0.04], [0, -0.1]])
    assert read((header + CARTESIAN).replace(",", " ")).shape == (2, 2)


def test_a_name_may_begin_like_a_path(convert, tmp_path):
    np.savez(tmp_path / "a.npz", **{"/run/g": G, "other": 1})
    assert_array_equal(convert("", {"file": "a.npz", "key": "/run/g"}), G)


@pytest.mark.parametrize(
    "header",
    [
        *("cos,sin", "hCos,hSin", "cos(phi),sin(phi)", "# cos sin", "i,j", "I1,J1", "# i,j"),
        *("# GHz S MA", "# hz s ri r 50", "! VNA\n# S DB R 50.0 MHz ! port 1\n! data", "# GHz S"),
    ],
)
@pytest.mark.parametrize("delimiter", [",", " "])
def test_rarer_names_of_parts_are_refused(read, header, delimiter):
    with pytest.raises(InputError, match="parts of complex numbers"):
        read((header + DEGREES).replace(",", delimiter))


@pytest.mark.parametrize("header", ["ant_i,ant_j", "# entry i,j", "# H G", "# H dB", "cost,single"])
def test_like_names_are_no_parts(read, header):
    assert_array_equal(read(header + CARTESIAN), [[0.03, 0.04], [0, -0.1]])


def test_a_row_may_hold_imaginary_units(read):
    assert_array_equal(read("j,j2\n0.5,2\n"), [[1j, 2j], [0.5, 2]])


def test_touchstone_is_read_part_by_part(read, convert):
    content = "# GHz S RI R 50\n0.9 0.03 0.04 0 -0.1\n"
    with pytest.raises(InputError, match="GHz S RI"):
        read(content, select=[0, "1:"])
    parts = {"re": source(select=[0, [1, 3]]), "im": source(select=[0, [2, 4]])}
    assert_array_equal(convert(content, parts), G)
