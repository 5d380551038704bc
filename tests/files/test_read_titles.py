"""Title rows never cost a table its first column."""

import pytest

import integrativefpm as fpm


@pytest.mark.parametrize(
    "titles", ["Annual return,\n,Draft\n", ",Draft\n\n", "Return,\n\n,Draft\n,Page 1\n"]
)
def test_titles_in_the_second_column(tmp_path, titles):
    (tmp_path / "a.csv").write_text(titles + "area,kind\na,b\nc,d\n")
    table = fpm.read_table(tmp_path / "a.csv")
    assert table.to_dict("list") == {"area": ["a", "c"], "kind": ["b", "d"]}


def test_a_title_over_all_but_the_first_column_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("Return,,\n,Draft,Final\narea,kind,sex\na,b,f\nc,d,m\n")
    with pytest.raises(fpm.DataError, match="line 2 or line 3 could name the columns"):
        fpm.read_table(tmp_path / "a.csv")
