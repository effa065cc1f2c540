from robust.disk import replacing


def test_a_file_may_have_the_longest_name_that_the_disk_allows(tmp_path):
    path = tmp_path / ("x" * 251 + ".csv")
    with replacing(path) as partial:
        partial.write_text("whole")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["whole"]
