from rtoloop.experiments.cli.columns import column_groups

HEADER = ["noise", "strategy", "loss", "profit", "remark"]
ROWS = [["1", "a", "0.000123456789", "1234567.890123", "some words that can wrap over lines"]]


def test_a_table_stays_whole_if_wrapping_its_words_is_enough():
    assert column_groups(HEADER, ROWS, 62) == [[0, 1, 2, 3, 4]]


def test_a_wider_table_is_split_and_each_part_names_its_rows():
    assert column_groups(HEADER, ROWS, 61) == [[0, 1, 2, 3], [0, 1, 4]]
