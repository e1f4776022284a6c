from harcube.errors import unknown_name


def test_a_number_without_its_padding_points_to_the_padded_name():
    subjects = [f"{number:02}" for number in range(1, 17)]
    assert "Did you mean '01'?" in str(unknown_name("subject", "1", subjects))
