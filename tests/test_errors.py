from harcube.errors import rounded, unknown_name


def test_a_number_without_its_padding_points_to_the_padded_name():
    subjects = [f"{number:02}" for number in range(1, 17)]
    assert "Did you mean '01'?" in str(unknown_name("subject", "1", subjects))


def test_a_size_in_a_message_has_no_exponent():
    sizes = [0.01234, 9.80665, 99.96, 16384.2, -122_340]
    assert list(map(rounded, sizes)) == ["0.0123", "9.81", "100", "16,384", "-122,340"]
